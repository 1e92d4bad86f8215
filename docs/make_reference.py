"""Write reference.md from the registries: `python -m docs.make_reference`. A test holds the two together."""

import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pyinla_lite.model.functions import FUNCTIONS
from pyinla_lite.plugins import COMPONENTS, FAMILIES, PRIORS

PAGE = Path(__file__).with_name("reference.md")
_HEAD = """# Families, components and priors

This page is made from the code by `python -m docs.make_reference`. η is the linear predictor, θ a
hyperparameter on its internal scale, and τ a precision. Priors and initial values are on the internal scale,
and a normal prior takes a mean and a precision. [Formulas](formulas.md) shows how to set them.
"""
_NOT_OPTIONS = ("link", "memory", "coords_text")


def _text(entry: Any) -> str:
    """A docstring, safe in Markdown."""
    return inspect.cleandoc(entry.__doc__).replace("|", "\\|")


def _options(entry: Any) -> str:
    listed = [
        f"`{name.replace('_', '.')}{'' if p.default is p.empty else f'={p.default!r}'}`"
        for name, p in inspect.signature(entry).parameters.items()
        if name not in _NOT_OPTIONS
    ]
    return ", ".join(listed)


def _hypers(entry: Any) -> Iterator[str]:
    if getattr(entry, "hypers", ()):
        yield "| `hyper` key | Name | Default prior | Initial |\n| --- | --- | --- | --- |"
        for h in entry.hypers:
            prior = f"{h.prior_name}({', '.join(f'{value:g}' for value in h.param)})"
            yield f"| `{h.key}` | {h.name.replace('{}', '*term*')} | `{prior}` | {h.initial:.3g} |"


def _entries(registry: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each built-in once, with all of its names, and the object that documents it."""
    names: dict[Any, list[str]] = {}
    for name, entry in registry.items():
        names.setdefault(getattr(entry, "func", entry), []).append(name)
    for source, aliases in names.items():
        if source.__module__.startswith("pyinla_lite."):
            yield ", ".join(f"`{name}`" for name in aliases), registry[aliases[0]], source


def _section(names: str, entry: Any, source: Any, facts: dict[str, str]) -> str:
    line = " ".join(f"{label}: {value}." for label, value in facts.items() if value)
    return "\n\n".join(filter(None, [f"### {names}", _text(source), line, "\n".join(_hypers(entry))]))


def page() -> str:
    """The whole page."""
    parts = [_HEAD.strip(), "## Families"]
    for names, family, source in _entries(FAMILIES):
        facts = {"Links": ", ".join(family.links), "Takes": ", ".join(f"`{a}`" for a in family.arguments)}
        parts.append(_section(names, family, source, facts | {"`control_family`": _options(family)}))
    parts.append("## Components")
    for names, component, source in _entries(COMPONENTS):
        constrained = "TRUE" if getattr(component, "constrained", False) else ""
        parts.append(
            _section(
                names, component, source, {"Options": _options(component), "Default `constr`": constrained}
            )
        )
    parts.append("## Priors")
    for names, prior, source in _entries(PRIORS):
        parts.append(_section(names, prior, source, {"`param`": _options(prior)}))
    parts += [
        "## Functions in formulas",
        ", ".join(f"`{name}`" for name in sorted(FUNCTIONS, key=str.lower)) + ".",
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
