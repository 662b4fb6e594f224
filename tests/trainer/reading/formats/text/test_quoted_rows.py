import pytest

from edgecell_trainer.reading import read_log, read_table

LINES = ["Step,Run Time (h),Current (A),Potential (V)", "CC,0,0.05,3.7", "CC,0.5,0.05,3.8", "CC,1,0.05,3.9"]
WRAPPED = "".join(f'"{line}"\n' for line in LINES)
FORMS = {
    "under a title": "[Summary]\nNovonix HPC data file\n[Data]\n" + WRAPPED,
    "with empty cells beside": WRAPPED.replace("\n", ",,\n"),
    "with quotes of their own": WRAPPED.replace("CC", '""CC, slow""'),
    "under a bare header": WRAPPED.replace('"', "", 2),
    "with decimal commas": WRAPPED.replace(",", ";").replace(".", ","),
    "with no last line end": WRAPPED[:-1],
    "with a cut last row": WRAPPED + '"CC,1.5,0.05,3',
}


@pytest.mark.parametrize("form", FORMS)
def test_rows_wrapped_in_quotes_are_read(saved, form):
    log = read_log(saved(FORMS[form]), current_sign="charge")
    assert (log.time_s.tolist(), log.voltage_v.tolist()) == ([0, 1800, 3600], [3.7, 3.8, 3.9])
    assert log.current_a.tolist() == [0.05] * 3


def test_one_column_of_decimal_commas_is_not_split(saved):
    assert read_table(saved('"ocv_v"\n"3,5"\n"3,75"\n'), ["ocv_v"])["ocv_v"].tolist() == [3.5, 3.75]
