"""How a fit shows itself in a notebook."""

from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.text import notes
from pyinla_lite.report.markup import bullets, element, summary_table


def display(fit: Fit) -> str:
    """The tables and notes of `print(fit)`, in the notebook's own table style."""
    remarks, model = notes(fit), fit._model
    terms = "".join(f"; f({term.name}): {term.model}" for term in model.terms)
    parts = [
        element("pre", fit.formula),
        element(
            "p", f"{fit.family} ({model.responses.likelihood.link.name} link), {len(model.index)} rows{terms}"
        ),
    ]
    if not fit.convergence.converged:
        parts.append(element("strong", "The fit did not converge. See the notes below."))
    tables = {"Fixed effects": fit.summary_fixed, "Hyperparameters": fit.summary_hyperpar}
    parts += [summary_table(table, name) for name, table in tables.items() if len(table)]
    criteria = f"DIC {fit.dic.dic:.2f}, WAIC {fit.waic.waic:.2f}, marginal log-likelihood {fit.mlik:.2f}"
    parts += [element("p", criteria), bullets(remarks)]
    # The classes keep MathJax from typesetting a name such as $a$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
