"""A run's files for other programs: its trace, and its verdicts as JUnit XML."""

from xml.etree import ElementTree

from edgecell_hil.runs.run import Run
from edgecell_runtime.formats.columns import write_columns
from edgecell_runtime.formats.files import PathLike, atomic_text


def write_trace(run: Run, path: PathLike) -> None:
    """A row for each answered sample: the sensors' readings, the truth, and the firmware's answers."""
    write_columns(run.trace, path)


def write_junit(run: Run, path: PathLike) -> None:
    """A test case for each verdict."""
    outcomes = [verdict.outcome for verdict in run.verdicts]
    counts = {
        "tests": len(outcomes),
        "failures": outcomes.count("failed"),
        "skipped": outcomes.count("skipped"),
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=run.scenario.name, errors="0")
    suite.attrib.update({name: str(count) for name, count in counts.items()})
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in (("target", run.target), ("model_id", run.model_name)):
        ElementTree.SubElement(properties, "property", name=name, value=value)
    for verdict in run.verdicts:
        case = ElementTree.SubElement(suite, "testcase", classname=run.scenario.name, name=verdict.name)
        if verdict.outcome != "passed":
            tag = "failure" if verdict.outcome == "failed" else "skipped"
            ElementTree.SubElement(case, tag, message=verdict.detail)
        ElementTree.SubElement(case, "system-out").text = verdict.detail
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    with atomic_text(path) as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        # XML has no way to write most control characters.
        file.write("".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text) + "\n")
