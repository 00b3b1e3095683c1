"""The raw figures of every run, in a JSON file that is rewritten as they come."""

import json
import statistics

from plan import Case

_FORMAT = 1


class Results:
    def __init__(self, path):
        self._path = path
        stored = json.loads(path.read_text()) if path.exists() else {"format": _FORMAT, "machine": {}, "runs": []}
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise ValueError(f"it is not in format {_FORMAT}")
        self.machine = stored["machine"]
        self._runs = [(Case(**run["case"]), run["figures"]) for run in stored["runs"]]

    def add(self, case, figures):
        self._runs.append((case, figures))
        self._save()

    def forget(self, case):
        self._runs = [run for run in self._runs if run[0] != case]
        self._save()

    def runs(self, case):
        return [figures for measured, figures in self._runs if measured == case]

    def values(self, case, name):
        return [figures[name] for figures in self.runs(case)]

    def median(self, case, name="outage_s"):
        """None if the case was not measured."""
        values = self.values(case, name)
        return statistics.median(values) if values else None

    def _save(self):
        runs = [{"case": case._asdict(), "figures": figures} for case, figures in self._runs]
        draft = self._path.with_name(self._path.name + ".new")
        draft.write_text(json.dumps({"format": _FORMAT, "machine": self.machine, "runs": runs}, indent=1) + "\n")
        draft.replace(self._path)
