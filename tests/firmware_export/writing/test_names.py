import pytest

from edgecell_export import quantise
from edgecell_export.writing.names import unique_names


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (["LG-HG2 (25 °C)", "Zelle ä", "電池"], ["LG_HG2_25_C", "Zelle_a", "ann"]),
        (["18650", "class", "NULL", "stdint"], ["model_18650", "model_class", "model_NULL", "model_stdint"]),
        (["ec_math", "int32_t", "../_x"], ["model_ec_math", "model_int32_t", "x"]),
        (["a", "A", "a_2"], ["a", "A_2", "a_2_2"]),
        (["a", "a_selftest", "a_hidden_weights"], ["a", "a_selftest_2", "a_hidden_weights_2"]),
        (["a_MODEL_ID", "a"], ["a_MODEL_ID", "a_2"]),
    ],
)
def test_names_are_safe_and_distinct(random_ann, wanted, expected):
    fixed = quantise(random_ann())
    assert unique_names([(name, fixed) for name in wanted]) == expected
