"""The figures and targets of a run, as Markdown, JSON and a chart."""

import json
import operator
import os
import platform
from dataclasses import asdict, dataclass, field
from html import escape
from pathlib import Path

Figures = dict[str, float]
CPU, RATE, P50, P99, PEAK = "CPU ms/request", "requests/s", "p50 ms", "p99 ms", "peak MiB"
OURS, RELAY, JAVA = "xca-gateway", "nginx relay", "JAX-WS gateway"
RELATIONS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


@dataclass(frozen=True)
class Target:
    what: str
    value: float
    relation: str
    limit: float
    verdict: str


@dataclass
class Row:
    name: str
    judged: bool
    cases: dict[str, Figures] = field(default_factory=dict)
    rounds: dict[str, list[Figures]] = field(default_factory=dict)  # What the medians were taken from.
    targets: list[Target] = field(default_factory=list)
    failure: str | None = None
    seconds: float = 0

    def target(self, what: str, value: float, relation: str, limit: float, judged: bool = True) -> None:
        verdict = "met" if RELATIONS[relation](value, limit) else "missed"
        self.targets.append(Target(what, value, relation, limit, verdict if judged and self.judged else "not judged"))

    def markdown(self) -> str:
        parts = [f"## {self.name} ({self.seconds:.0f} s)"]
        if self.cases:
            columns = list(dict.fromkeys(name for figures in self.cases.values() for name in figures))
            lines = [
                [case, *(number(figures[name]) if name in figures else "" for name in columns)]
                for case, figures in self.cases.items()
            ]
            parts.append(table(["Case", *columns], lines))
        if self.targets:
            lines = [[t.what, number(t.value), f"{t.relation} {number(t.limit)}", t.verdict] for t in self.targets]
            parts.append(table(["Target", "Measured", "Limit", "Verdict"], lines))
        if self.failure:
            parts.append(f"FAILED: {self.failure}")
        return "\n\n".join(parts) + "\n"


def ratio(part: float, whole: float) -> float:
    """A quick run can be over before the kernel has counted a tick."""
    return part / whole if whole else float("inf")


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(head: list[str], lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [head, ["---", *["--:"] * len(head[1:])], *lines])


def write_json(path: Path, rows: list[Row]) -> None:
    model = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t :")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20
    machine = {"cpu": model, "cores": os.cpu_count(), "memory MiB": memory, "kernel": platform.release()}
    path.write_text(json.dumps({"machine": machine, "rows": [asdict(row) for row in rows]}, indent=2) + "\n")


def write_chart(path: Path, row: Row) -> None:
    """The grey and the blue show on white and on black alike."""
    title = "CPU per query over 4 communities with 20 entries each"
    bars = sorted((figures[CPU], case) for case, figures in row.cases.items())
    height = 40 + 32 * len(bars)
    svg = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{height}" viewBox="0 0 720 {height}" role="img"',
        f'font-family="sans-serif" font-size="14" fill="#777f89"><title>{title}</title>',
        f'<text y="18" font-weight="bold">{title}</text>',
    ]
    for index, (cpu, case) in enumerate(bars):
        top, width = 36 + 32 * index, 400 * cpu / bars[-1][0]
        colour = ' fill="#2f81f7"' if case.startswith(OURS) else ""
        svg += [
            f'<text x="230" y="{top + 16}" text-anchor="end">{escape(case)}</text>',
            f'<rect x="240" y="{top}" width="{width:.1f}" height="22"{colour}/>',
            f'<text x="{248 + width:.1f}" y="{top + 16}">{number(cpu)} ms</text>',
        ]
    path.write_text("\n".join([*svg, "</svg>\n"]))
