"""`fit.report()`: one HTML page that needs no other file and no network."""

import os
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import pyinla_lite
from pyinla_lite import plots
from pyinla_lite.errors import InputError, noting
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.text import notes, row_texts
from pyinla_lite.report import markup
from pyinla_lite.report.areas import Areas, find_areas
from pyinla_lite.report.maps import areas_section, probability
from pyinla_lite.report.markup import element, figure, gallery
from pyinla_lite.report.residuals import area_residuals, morans_i
from pyinla_lite.report.words import model_sentences, prior_rows, ratio_name
from pyinla_lite.spatial.graph import Graph

_MOST_DENSITIES = 12
# The browser itself then refuses scripts and requests, whatever a name in the data may hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    graph: Graph | None = None,
    ids: Any = None,
    threshold: float | None = None,
) -> Path:
    """Write the model, its results, maps and checks as one HTML page, and return its path.

    Maps and Moran's I use the graph of the model's spatial term. `graph` gives another, such as one with
    polygons; in a model with no such term, `ids` gives each row's area in it. `threshold` is the fitted value
    that the exceedance map refers to: by default a relative risk of 1, or else the average.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report needs a file's path, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(
            f"The report cannot be written to {str(file)!r}. Name a file in a folder that exists."
        )
    areas = find_areas(fit, graph, ids)
    if areas is None and threshold is not None:
        raise InputError("threshold= applies to a map, and this model has no areas. Give graph= and ids=.")
    text = page(fit, areas, title, threshold)
    try:
        file.write_text(text, "utf-8", "replace")
    except OSError as error:
        raise InputError(f"The report cannot be written to {str(file)!r}: {error.strerror}.") from error
    return file


def page(fit: Fit, areas: Areas | None, title: str | None = None, threshold: float | None = None) -> str:
    """The page's text."""
    with noting(fit._model.notes, quietly=True):
        sections = {
            "Model": [
                markup.bullets(model_sentences(fit)),
                markup.table(["", "Prior"], prior_rows(fit), "words"),
            ],
            "Coefficients": _coefficients(fit),
            "Areas": areas_section(fit, areas, threshold),
            "Hyperparameters": [markup.summary_table(fit.summary_hyperpar)] * bool(len(fit.summary_hyperpar)),
            "Priors against posteriors": _densities(fit),
            "Predictive checks": _checks(fit, areas),
            "Spatial pattern in the residuals": _moran(fit, areas),
        }
    remarks = notes(fit)
    sections["Convergence and warnings"] = [markup.bullets(remarks), _convergence(fit)]
    title = title or f"A model of {fit._model.specification.formula.response.label}"
    body = [element("h1", title), element("pre", fit.formula), _verdict(fit, len(remarks))]
    for heading, parts in sections.items():
        body += [f"<section>{element('h2', heading)}", *parts, "</section>"] * bool(parts)
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        element("title", title),
        f"<style>\n{(files('pyinla_lite.report') / 'page.css').read_text('utf-8')}</style>",
    ]
    footer = element("footer", f"Made with pyinla_lite {pyinla_lite.__version__}.")
    return "\n".join(
        [
            "<!DOCTYPE html>",
            '<html lang="en"><head>',
            *head,
            "</head><body>",
            *body,
            footer,
            "</body></html>\n",
        ]
    )


def _verdict(fit: Fit, remarks: int) -> str:
    if not fit.convergence.converged:
        return element(
            "p", "The fit did not converge. Do not quote these numbers; the last section says why.", "bad"
        )
    if remarks:
        count = "the note" if remarks == 1 else f"the {remarks} notes"
        return element(
            "p", f"The fit converged. Read {count} in the last section before quoting it.", "caution"
        )
    return element("p", "The fit converged, with no warnings.", "good")


def _coefficients(fit: Fit) -> list[str]:
    summary, ratio = fit.summary_fixed, ratio_name(fit)
    if not len(summary):
        return []
    parts = [markup.summary_table(summary)]
    slopes = summary.drop(INTERCEPT, errors="ignore")
    if ratio and len(slopes):
        with np.errstate(over="ignore"):
            ratios = np.exp(slopes[["0.5quant", "0.025quant", "0.975quant"]])
        rows = [
            [*cells, probability(fit.marginals_fixed[name].sf(0.0))]
            for name, cells in zip(slopes.index, row_texts(ratios.clip(upper=1e300))[1:], strict=True)
        ]
        meaning = f"Each {ratio} is exp(coefficient): for one unit more of a number, or against a factor's first level."
        parts += [
            element("p", meaning),
            markup.table(["", ratio.capitalize(), "2.5%", "97.5%", "P(> 1)"], rows),
        ]
    return parts


def _densities(fit: Fit) -> list[str]:
    names = []
    for hyper in fit._model.latent.hypers:
        low, high = fit.marginals_hyperpar[hyper.name].interval()
        names.append(hyper.internal_name if hyper.natural is np.exp and high > 10 * low else hyper.name)
    names += fit.summary_fixed.index.tolist()
    figures = [
        figure(partial(plots.marginal, fit, name), f"Density of {name}.", (3.8, 2.7))
        for name in names[:_MOST_DENSITIES]
    ]
    advice = (
        "Where a posterior has the shape of its prior, the data say little. Shading marks the central 95%."
    )
    shown = f" The first {_MOST_DENSITIES} of {len(names)} are shown." * (len(names) > _MOST_DENSITIES)
    return [element("p", advice + shown), gallery(figures, 3)] if names else []


def _checks(fit: Fit, areas: Areas | None) -> list[str]:
    cpo, by_area = fit.cpo, areas is not None and np.bincount(areas.nodes).max() == 1
    criteria = [
        ("DIC", f"{fit.dic.dic:.2f}", f"{fit.dic.p_eff:.2f}"),
        ("WAIC", f"{fit.waic.waic:.2f}", f"{fit.waic.p_eff:.2f}"),
        ("Leave-one-out deviance, −2 Σ log CPO", f"{-2 * np.nansum(cpo.log_cpo):.2f}", ""),
        ("Marginal log-likelihood", f"{fit.mlik:.2f}", ""),
    ]
    if not np.isfinite(cpo.log_cpo).any():
        return [element("p", "No row can be predicted from the others, so there are no checks.")]
    # Names are spread back over all the data's rows, of which the fit may have dropped some.
    scope, names = fit._model.scope, None
    if areas and by_area:
        names = np.empty(len(scope.data), object)
        names[scope.kept] = areas.graph.labels[areas.nodes]
    lifetimes = bool(fit._model.responses.likelihood.extra)
    drawings: dict[str, Any] = {
        "PIT: flat if the predictions are calibrated, U-shaped if they are too narrow.": plots.pit_histogram,
        "CPO by row. Named rows are those that the others predict worst.": partial(
            plots.cpo_by_row, labels=names
        ),
        "CPO: each row's density, predicted from all the others.": plots.cpo_histogram,
    }
    if lifetimes:
        caption = "Survival of all subjects, as fitted and, where the censoring allows, as observed."
        drawings[caption] = plots.survival_curves
    else:
        drawings["Fitted means against the observations."] = plots.fitted_against_observed
    return [
        markup.table(["", "Value", "Effective parameters"], criteria),
        gallery(figure(partial(draw, fit), caption) for caption, draw in drawings.items()),
    ]


def _moran(fit: Fit, areas: Areas | None) -> list[str]:
    if areas is None:
        return []
    moran = morans_i(area_residuals(fit, areas), areas.graph.adjacency)
    if moran is None:
        return [
            element("p", "Moran's I is not defined: too few neighbouring areas have differing residuals.")
        ]
    verdict = (
        "Neighbours have alike residuals, so the model misses some spatial pattern."
        if moran.p_value < 0.05
        else "There is no sign that neighbours have alike residuals."
    )
    result = (
        f"Moran's I of the areas' residuals is {moran.value:.3f}, against {moran.expected:z.3f} (sd {moran.sd:.3f}) "
        f"with no pattern; the one-sided p-value is {probability(moran.p_value)}. {verdict}"
    )
    caveat = "A fitted spatial term pulls I below its expectation, so the p-value is then only a guide."
    return [element("p", result), *[element("p", caveat, "aside")] * bool(areas.terms)]


def _convergence(fit: Fit) -> str:
    record = fit.convergence
    rows = [
        ("Converged", "yes" if record.converged else "no"),
        (
            "Search for the mode",
            f"{record.iterations} iterations, ending {record.gradient_norm:.1e} sd from it",
        ),
        ("Approximation", record.strategy),
        ("Integration", f"{record.int_strategy}, {record.points} point{'s' * (record.points != 1)}"),
    ]
    return markup.table([], rows, "words")
