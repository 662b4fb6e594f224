"""The check behind `make lint` that keeps the core's files calling one way."""

import runpy

import pytest

TEXTS = {
    "ec_top.h": "void ec_top(void);\n",
    "ec_top.c": '#include "ec_top.h"\n#include "ec_low.h"\nvoid ec_top(void)\n{\n    ec_low();\n}\n',
    "ec_low.h": "void ec_low(void);\n",
    "ec_low.c": '#include "ec_low.h"\nvoid ec_low(void)\n{\n    /* ec_top() calls this */\n}\n',
}


@pytest.mark.parametrize(
    ("change", "layers", "fault"),
    [
        ({}, ["top", "low"], None),
        ({}, ["top | low"], "ec_top.c uses ec_low, but"),
        ({}, ["top"], "ec_low.h is in no layer"),
        ({}, ["top", "low", "gone"], "name ec_gone"),
        ({"ec_low.c": "void ec_low(void)\n{\n    ec_top();\n}\n"}, ["top", "low"], "ec_low.c uses ec_top, but"),
        ({"ec_low.c": "static void (*const hook)(void) = ec_top;\n"}, ["top", "low"], "ec_low.c uses ec_top, but"),
        ({"ec_low.h": '#include "ec_top.h"\n'}, ["top", "low"], "ec_low.h uses ec_top.h, but"),
    ],
)
def test_only_what_lies_below_may_be_used(pytestconfig, change, layers, fault):
    faults = runpy.run_path(str(pytestconfig.rootpath / ".ci" / "core_order.py"))["faults"]
    found = list(faults(TEXTS | change, layers))
    assert fault in found[0] if fault else found == []
