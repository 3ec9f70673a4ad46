"""Reading the manual's examples. Run as a script, it rewrites docs/settings.md from the schema."""

import re
import shlex

from misoid_nodes.config import nodes, schema

from . import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_LIVE_VERBS = ("up", "status", "view", "excite", "simulate")
SETTINGS = ROOT / "docs/settings.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    """The words of each shell command on a page."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def needs_ros(words):
    live = words[1:2] and words[1] in _LIVE_VERBS or words[1:3] == ["tune", "--input"]
    return words[0] == "ros2" or (words[0] == "misoid" and live)


def documented(*start):
    """The manual's live commands that begin with these words, each once."""
    live = dict.fromkeys(tuple(w) for page in PAGES for w in commands(page) if needs_ros(w))
    found = [words for words in live if words[: len(start)] == start]
    assert found, f"the manual has no {start}"
    return found


def _default(value):
    if value is schema.REQUIRED or value is schema.INHERITED:
        return "required" if value is schema.REQUIRED else "the fleet's"
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return f"`{text.lower()}`" if text else ""


def _table(settings):
    rows = [
        f"| `{key}` | {_default(each.default)} | {each.kind.expected} | {each.description} |\n"
        for key, each in settings.items()
    ]
    return "| Key | Default | Values | Meaning |\n|---|---|---|---|\n" + "".join(rows)


def settings_page():
    """The page with each of its marked tables as the schema has it."""
    tables = {
        "fleet": schema.FLEET,
        "signal": schema.SIGNAL,
        "input": {key: each for key, each in schema.INPUT.items() if key not in schema.SIGNAL},
        "output": {key: each for key, each in schema.OUTPUT.items() if key not in schema.SIGNAL},
        "node": {
            "name": nodes.NAME,
            "inputs": nodes.INPUTS,
            "peers": nodes.PEERS,
            "fleet": nodes.FLEET,
            "seats": nodes.SEATS,
            "outputs": nodes.OUTPUTS,
        },
    }
    return re.sub(
        r"(<!-- schema: (\w+) -->\n)(\|.*\n)*",
        lambda match: match[1] + _table(tables[match[2]]),
        SETTINGS.read_text(),
    )


if __name__ == "__main__":
    SETTINGS.write_text(settings_page())
