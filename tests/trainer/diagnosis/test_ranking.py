from edgecell_runtime.cell.diagnosis.results import Finding
from edgecell_trainer.diagnosis.folders import logs_of
from edgecell_trainer.diagnosis.ranking import FleetPack, ranked


def test_urgency_comes_before_size_and_the_unreadable_come_last():
    def pack(name, kind, size):
        return FleetPack(name, findings=(Finding(1, kind, ""),), size=size)

    expected = [
        pack("h", "sense_wire", None),
        pack("g", "leak", 0.04),
        pack("f", "leak", 0.02),
        pack("e", "low_capacity", 0.3),
        pack("d", "imbalance", 0.5),
        FleetPack("c", cannot_tell=("leak",)),
        FleetPack("b"),
        FleetPack("a", "empty"),
    ]
    assert ranked(reversed(expected)) == expected


def test_a_folders_logs_are_in_the_order_of_their_numbers(tmp_path):
    for name in ("day10.csv", "day2.json", ".hidden", "report.html"):
        (tmp_path / name).write_text("[]")
    assert [path.name for path in logs_of(tmp_path)] == ["day2.json", "day10.csv"]
