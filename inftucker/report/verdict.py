"""The top of the page: what the data are, whether to trust the fills, and each variable's error."""

import numpy as np

from inftucker.io.messages import listing
from inftucker.plot._block import has_intervals
from inftucker.report.markup import Markup, element, joined, note, number, share, table
from inftucker.results import Results

HONEST_COVERAGE = 0.8, 0.97  # of the 90% intervals
MIN_VARIABLE_COVERAGE = 0.7
MIN_GAIN = 0.05  # over the best baseline, to count as better
MIN_GAPS = 20  # hidden, for more than a rough guide
_MOST_VARIABLES = 60


def title(model: Results, source: str = "") -> str:
    """Such as "river.csv: pH, oxygen by site and date"."""
    labels, shape = model._state.labels, model.shape_
    modes, what = list(labels.mode_names), labels.value_name
    if what in (None, "value") and "variable" in modes:
        what = listing(map(str, labels.of_mode(modes.index("variable"), shape)), 4)
        modes.remove("variable")
    sizes = " × ".join(f"{n:,}" for n in shape)
    what = f"{sizes} values" if what in (None, "value") else what
    if not all(name.replace("_", " ") == f"mode {k}" for k, name in enumerate(modes)):
        what = f"{what} by {' and '.join(filter(None, [', '.join(modes[:-1]), modes[-1]]))}"
    return f"{source}: {what}" if source else str(what)


def section(model: Results) -> Markup:
    """The verdict, the fit's warnings, and the table of errors."""
    head, text, is_good = _judged(model)
    verdict = element(
        "p", element("b", head), f" {text}", class_="verdict" if is_good else "verdict alert"
    )
    doubts = [element("li", f"{own[0].upper()}{own[1:]}.") for own in model._state.warnings]
    return joined([verdict, element("ul", *doubts) if doubts else Markup(), _by_variable(model)])


def _judged(model: Results) -> tuple[str, str, bool]:
    check = model.validation_
    if check is None:
        return "The fills are unchecked.", "No value was hidden to test them.", False
    if check.ranking:
        text = "To test itself, the model hid some links. It put the missing end of "
        text += f"{share(check.ranking['hits@10'])} of them among its top ten."
        if check.ranking["mrr"] < (1 + MIN_GAIN) * check.baselines["popularity"]:
            return "The ranking is no better than popularity's.", text, False
        return "The ranking beats popularity's.", text, True
    text = f"To test itself, the model hid {check.n_cells:,} known values, in gaps like yours."
    doubts = []
    if check.baselines:
        best = min(check.baselines, key=check.baselines.__getitem__)
        gain = 1 - check.rmse / (check.baselines[best] or np.nan)
        if gain >= MIN_GAIN:
            text += f" Its errors there were {share(gain)} smaller than those of {best}, the best "
            text += "plain method."
        else:
            doubts.append(f"The fills are no better than those of {best}, a plain method.")
    else:
        text += f" It found the right class for {share(1 - check.rmse**2)} of them."
    if has_intervals(model):
        text += f" Its 90% intervals held {share(check.coverage)} of the values."
        each = (check.by_variable or {}).items()
        if check.coverage < HONEST_COVERAGE[0]:
            doubts.append("The error bars are too narrow.")
        elif narrow := [str(name) for name, (_, held) in each if held < MIN_VARIABLE_COVERAGE]:
            doubts.append(f"The error bars of {listing(narrow, 4)} may be too narrow.")
        text += " They are wider than they need be." * bool(check.coverage > HONEST_COVERAGE[1])
    if check.unrehearsed >= 0.005:
        text += f" The test does not speak for {share(check.unrehearsed)} of your gaps."
    if check.n_gaps < MIN_GAPS:
        text += f" With only {check.n_gaps} gap{'s' * (check.n_gaps > 1)}, it is a rough guide."
    if model._state.warnings:
        doubts.append("Read the warnings below before you use the fills.")
    head = " ".join(doubts) or "The fills and their error bars passed the test."
    return head, text, not doubts


def _by_variable(model: Results) -> Markup:
    check, labels, rows = model.validation_, model._state.labels, []
    if check is None or check.ranking or not (check.baselines or labels.has_classes):
        return Markup()
    figures, variables = check.by_variable, labels.variables if labels.has_classes else {}
    if figures is None and "variable" in labels.mode_names and has_intervals(model):
        k, figures = labels.mode_number("variable"), {}
        for j, name in enumerate(labels.of_mode(k, model.shape_)[: _MOST_VARIABLES + 1]):
            own = check.indices[:, k] == j
            misses = (check.values - check.predicted)[own]
            is_held = np.abs(check.ranks[own] - 0.5) <= 0.45 if check.ranks is not None else []
            figures[name] = (
                (np.sqrt(np.mean(misses**2)), np.mean(is_held))
                if len(is_held)
                else (np.nan, np.nan)
            )
    figures = figures or {labels.value_name or "all values": (check.rmse, check.coverage)}
    for name, (rmse, coverage) in list(figures.items())[:_MOST_VARIABLES]:
        held = share(coverage) if np.isfinite(coverage) and has_intervals(model) else "–"
        if name in variables and variables[name].levels:
            rows.append([str(name), "–", "–", share(rmse**2)])
        else:
            rows.append([str(name), number(float(f"{rmse:.3g}")), held, *["–"] * bool(variables)])
    header = ["variable", "typical error", "in 90% intervals", *["wrong classes"] * bool(variables)]
    text = "The typical error is the RMSE on the hidden values, in each variable's own units."
    text += f" Only the first {_MOST_VARIABLES} variables are shown." * (
        len(figures) > _MOST_VARIABLES
    )
    return joined([table(header, rows), note(text)])
