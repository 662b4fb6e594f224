"""Write the C that replays a model's test vectors. All but `main` is fit for a small chip."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from edgecell_export.family import Routine, Vectors
from edgecell_export.writing.source_text import SIGNATURE, comment, initialiser_rows

MAIN_FILE = "selftest_main.c"


def call_text(name: str, ctype: str, routine: Routine) -> str:
    """`ec_call_<routine>`, which runs one row through the model `name`."""
    state = f"{routine.state_type} *state, " if routine.state_type else ""
    if routine.takes:
        ctype, name = routine.takes[0], f"{name}_{routine.takes[1]}"
    return f"""\
static void ec_call_{routine.name}({state}const {ctype} *model, const int32_t *in, int32_t *out)
{{
{textwrap.indent(routine.body, "    ")}
}}

static const {ctype} *const ec_model_{routine.name} = &{name};"""


def selftest_text(name: str, ctype: str, routines: Sequence[Routine], vectors: Mapping[str, Vectors]) -> str:
    parts = [
        comment(f"Test vectors for {name}, with the answers of the fixed backend. {SIGNATURE}")
        + f'\n#include "{name}.h"'
    ]
    for routine in routines:
        parts += [call_text(name, ctype, routine), _replay(routine, vectors[routine.name])]
    total = " + ".join(f"ec_replay_{routine.name}()" for routine in routines)
    return "\n\n".join([*parts, f"int {name}_selftest(void)\n{{\n    return {total};\n}}\n"])


def main_text(names: Sequence[str]) -> str:
    declarations = "\n".join(f"int {name}_selftest(void);" for name in names)
    calls = "\n".join(f'    failed |= report("{name}", {name}_selftest());' for name in names)
    return f"""\
{comment(f"Runs the self-tests on a computer; leave it out of firmware. {SIGNATURE}")}
#include <stdio.h>

#ifdef __cplusplus
extern "C" {{
#endif
{declarations}
#ifdef __cplusplus
}}
#endif

static int report(const char *name, int failures)
{{
    printf("%s: %s, %d vectors wrong\\n", name, failures ? "FAILED" : "passed", failures);
    return failures != 0;
}}

int main(void)
{{
    int failed = 0;

{calls}
    return failed;
}}
"""


def _replay(routine: Routine, vectors: Vectors) -> str:
    name, inputs, outputs = routine.name, len(routine.inputs), len(routine.outputs)
    rows = np.hstack([vectors.inputs, vectors.outputs]).tolist()
    state = f"    {routine.state_type} state;\n" if routine.state_type else ""
    clear = """\
    for (column = 0; column < (int)sizeof state; column++) {
        ((unsigned char *)&state)[column] = 0;
    }
"""
    return f"""\
{comment(f"A row: {', '.join(routine.inputs)}; then the expected {', '.join(routine.outputs)}.")}
static const int32_t ec_vectors_{name}[{len(rows)} * {inputs + outputs}] EC_ROM = {{
{initialiser_rows(rows)}
}};

static int ec_replay_{name}(void)
{{
    const int32_t *next = ec_vectors_{name};
{state}    int32_t in[{inputs}], out[{outputs}];
    int row, column, failures = 0;

{clear if state else ""}    for (row = 0; row < {len(rows)}; row++) {{
        int wrong = 0;

        for (column = 0; column < {inputs}; column++, next++) {{
            in[column] = EC_ROM_I32(next);
        }}
        ec_call_{name}({"&state, " if state else ""}ec_model_{name}, in, out);
        for (column = 0; column < {outputs}; column++, next++) {{
            wrong |= out[column] != EC_ROM_I32(next);
        }}
        failures += wrong;
    }}
    return failures;
}}"""
