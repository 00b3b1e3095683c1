"""The figures of every run, in a JSON file that is rewritten as they come."""

import json
import statistics
from typing import NamedTuple

from plan import Case

_FORMAT = 2
_DIGITS = 4


class _Run(NamedTuple):
    case: Case
    machine: str
    figures: dict


class Results:
    def __init__(self, path):
        self._path = path
        stored = json.loads(path.read_text()) if path.exists() else {"format": _FORMAT, "versions": {}, "runs": []}
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise ValueError(f"it is not in format {_FORMAT}")
        self.versions = stored["versions"]
        self._runs = [_Run(Case(*run["case"].split()), run["machine"], run["figures"]) for run in stored["runs"]]

    def add(self, case, machine, figures):
        self._runs.append(_Run(case, machine, _rounded(figures)))
        self._save()

    def forget(self, case):
        self._runs = [run for run in self._runs if run.case != case]
        self._save()

    def machines(self):
        """The cases that each machine has measured, the most recent machine first."""
        cases = {}
        for run in reversed(self._runs):
            cases.setdefault(run.machine, set()).add(run.case)
        return cases

    def runs(self, case):
        return [run.figures for run in self._runs if run.case == case]

    def values(self, case, *path):
        """The figure with this name, or these nested names, from each run that has it."""
        values = self.runs(case)
        for name in path:
            values = [value[name] for value in values if name in value]
        return values

    def median(self, case, *path):
        """By default of the polling client's outage. None if it was not measured."""
        values = self.values(case, *(path or ["outage_s"]))
        return statistics.median(values) if values else None

    def _save(self):
        """One run a line, so that a diff shows what was measured again."""
        runs = ",\n".join(json.dumps(run._replace(case=str(run.case))._asdict()) for run in self._runs)
        draft = self._path.with_name(self._path.name + ".new")
        draft.write_text(f'{{"format": {_FORMAT}, "versions": {json.dumps(self.versions)}, "runs": [\n{runs}\n]}}\n')
        draft.replace(self._path)


def _rounded(figures):
    return {name: _rounded(value) if isinstance(value, dict) else round(value, _DIGITS)
            for name, value in figures.items()}
