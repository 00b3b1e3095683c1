"""The median outages as an SVG bar chart, with a panel for each scenario."""

from plan import OUTAGES, Case, setups
from wording import SCENARIO_TITLES, number, setup_title

_LABEL_WIDTH = 190
_PANEL_WIDTH = 230
_LONGEST_BAR = 170
_TOP = 66
_ROW_HEIGHT = 24
_BAR_HEIGHT = 16
_MARGIN = 14
_COLOURS = {"efm": "#0b6bcb", "floor": "#c9ced6"}
_PEER_COLOUR = "#7b8594"


def draw(results):
    rows = setups()
    width = _LABEL_WIDTH + len(OUTAGES) * _PANEL_WIDTH
    height = _TOP + len(rows) * _ROW_HEIGHT + _MARGIN
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
             f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#1c2430">',
             f'<rect width="{width}" height="{height}" fill="#fff"/>',
             _text(_MARGIN, 24, "Seconds without writes: medians, shorter is better. Each panel has its own scale.")]
    for place, (system, profile) in enumerate(rows):
        parts.append(_text(_LABEL_WIDTH - 10, _baseline(place), setup_title(system, profile), system == "efm", "end"))
    for column, scenario in enumerate(OUTAGES):
        parts += _panel(results, _LABEL_WIDTH + column * _PANEL_WIDTH, [Case(*row, scenario) for row in rows])
    return "\n".join([*parts, "</svg>\n"])


def _panel(results, left, cases):
    medians = [results.median(case) for case in cases]
    longest = max(filter(None, medians), default=1)
    yield _text(left, _TOP - 12, SCENARIO_TITLES[cases[0].scenario], is_bold=True)
    yield f'<path d="M{left} {_TOP - 4}v{len(cases) * _ROW_HEIGHT}" stroke="{_COLOURS["floor"]}"/>'
    for place, (case, median) in enumerate(zip(cases, medians)):
        length = _LONGEST_BAR * (median or 0) / longest
        yield (f'<rect x="{left}" y="{_TOP + place * _ROW_HEIGHT}" width="{length:.1f}" height="{_BAR_HEIGHT}" '
               f'fill="{_COLOURS.get(case.system, _PEER_COLOUR)}"/>')
        yield _text(round(left + length + 5), _baseline(place), number(median), case.system == "efm")


def _baseline(place):
    return _TOP + place * _ROW_HEIGHT + _BAR_HEIGHT - 4


def _text(x, y, words, is_bold=False, anchor="start"):
    weight = "bold" if is_bold else "normal"
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" font-weight="{weight}">{words}</text>'
