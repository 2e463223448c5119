"""The defaults on real tasks, beside the best peer of each.

inftucker sees a bare array. The peers are told the ordered mode and get scaled variables, and the
best on the test cells counts. On a published split, the best published figure stands for them.
"""

import argparse
from statistics import median

from scipy.stats import gmean
from support import builds, cache, harness, peers, task_peers, tasks
from support.harness import Report, Row, bar, bar_within
from support.tasks import TASKS, Case

MOST_OVER_PEER = {"units": 0.80, "noise": 0.83, "order": 0.76, "long": 0.92}
MOST_OVER_PEER |= {"series": 0.88, "fields": 0.86, "tables": 0.99}
UNGROUPED = ("maize_gxe",)  # its lead over the peer would hide the rest of its group
PACKAGES = ("lightgbm", "sklearn", "smurff")
PARTS = (*MOST_OVER_PEER, *dict.fromkeys(task.name for task in TASKS))


class Run:
    """Makes each case's row."""

    def __init__(self, options: argparse.Namespace, report: Report) -> None:
        self.options, self.cache = options, cache.Cache(options.cache)
        self.packages = peers.installed(() if options.no_peers else PACKAGES, report)
        self.recorded = {} if options.seed else tasks.recorded_peers(options.data)
        self.release = None if options.release is None else builds.locate(options.release)

    def row(self, case: Case) -> Row:
        task = case.task
        row: Row = {"group": task.group, "set": task.name, "gaps": task.gaps}
        row |= {"measure": case.measure} | self._peer(case)
        if self.options.peers_only:
            return row
        ours = builds.fit(case.train, case.is_test)
        row |= case.scores(*ours.answers)
        if ours.checked is not None:
            row["claim"] = case.error_at(*ours.checked) / row["error"]
        if "peer error" in row:
            row["over peer"] = row["error"] / row["peer error"]
        row |= {"seconds": ours.seconds, "engine": ours.engine}
        harness.say(f"{case.title}: {case.measure} {row['error']:.4g} in {ours.seconds:.1f} s")
        if self.options.threads:
            alone = builds.fit(case.train, case.is_test, n_threads=1)
            row["gain from threads"] = alone.seconds / ours.seconds
        if self.release:
            other = builds.fit(case.train, case.is_test, self.release)
            row["over release"] = row["error"] / case.error(other.answers[0])
            row |= {"release engine": other.engine, "release seconds": other.seconds}
            row["time over release"] = ours.seconds / other.seconds
        return row

    def _peer(self, case: Case) -> Row:
        recorded = self.recorded.get(case.title)
        if case.task.published and self.options.seed == 0:
            name, error = case.task.published
            return {"peer": f"{name}, published", "peer error": error}
        if self.options.no_peers:
            return (
                {"peer": f"{recorded[0]}, recorded", "peer error": recorded[1]} if recorded else {}
            )
        errors = task_peers.errors(case, self.packages, self.cache)
        best = min(errors, key=errors.__getitem__)
        row = {"peer": best, "peer error": errors[best]}
        return row | ({"peer / recorded": errors[best] / recorded[1]} if recorded else {})


def groups(rows: list[Row]) -> list[Row]:
    """A group's bar is shown only if all its cases ran."""
    summary, rows = [], [row for row in rows if row["set"] not in UNGROUPED]
    for group, most in MOST_OVER_PEER.items():
        ratios = [row["over peer"] for row in rows if row["group"] == group and "over peer" in row]
        if ratios:
            mean = float(gmean(ratios))
            total = sum(task.group == group and task.name not in UNGROUPED for task in TASKS)
            summary.append(
                {"group": group, "cases": f"{len(ratios)} of {total}", "over peer": mean}
                | {"wins": sum(ratio < 1 for ratio in ratios)}
                | {"bar": bar(mean, "<=", most) if len(ratios) == total else ""}
            )
    return summary


def extremes(rows: list[Row]) -> list[Row]:
    """The worst case by each of the limits that hold for all."""
    limits = [
        ("over peer", max, lambda x: bar(x, "<=", 1.10)),
        ("over release", max, lambda x: ""),
        ("coverage", min, lambda x: bar_within(x, 0.83, 0.96)),
        ("coverage", max, lambda x: bar_within(x, 0.83, 0.96)),
        ("claim", min, lambda x: bar_within(x, 0.67, 1.5)),
        ("claim", max, lambda x: bar_within(x, 0.67, 1.5)),
        ("negative", max, lambda x: bar(x, "<=", 0)),
    ]
    summary = []
    for name, pick, verdict in limits:
        if figures := [(row[name], f"{row['set']} {row['gaps']}") for row in rows if name in row]:
            value, title = pick(figures)
            figure = f"{name}, {'highest' if pick is max else 'lowest'}"
            summary.append({"figure": figure, "case": title, "value": value, "bar": verdict(value)})
    return summary


def times(rows: list[Row]) -> list[Row]:
    figures = [
        ("time over release", "geometric mean", gmean, "<=", 0.8),
        ("time over release", "highest", max, "<=", 1.5),
        ("gain from threads", "median", median, ">=", 1.6),
    ]
    summary = []
    for name, how, combine, relation, limit in figures:
        if ratios := [row[name] for row in rows if name in row]:
            value = float(combine(ratios))
            summary.append(
                {"figure": f"{name}, {how}", "value": value, "bar": bar(value, relation, limit)}
            )
    return summary


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of the splits; the bars are for 0")
    parser.add_argument(
        "--release",
        metavar="BUILD",
        help="also time this build: a folder that holds the package, or a git revision to build",
    )
    parser.add_argument("--threads", action="store_true", help="also time a fit on one thread")
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--no-peers", action="store_true", help="use published and recorded figures")
    who.add_argument("--peers-only", action="store_true", help="fit only the peers, for --cache")
    cache.add_option(parser)
    options = peers.parse_options(parser)
    report = Report(options.json)
    run = Run(options, report)
    report.note(
        f"Splits of seed {options.seed}. Coverage is that of 90% intervals. The claim is the "
        "self-check's error over the real one. Seconds cover the fit, and the means and intervals "
        "of every cell, in a fresh process."
    )
    chosen = [task for task in TASKS if {task.name, task.group} & set(options.only)]
    rows = [run.row(tasks.case(options.data, task, options.seed)) for task in chosen]
    report.table("Errors in the data's units, or in each variable's sd", rows, "cases")
    report.table("Error over the best peer's: geometric means", groups(rows), "groups")
    report.table("The worst cases", extremes(rows), "extremes")
    report.table("Speed", times(rows), "speed")


if __name__ == "__main__":
    main()
