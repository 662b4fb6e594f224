"""Join the part of the integer core that some headers need into one header and one source."""

from collections.abc import Iterable, Iterator, Mapping

from edgecell_export.writing.core_files import INCLUDE, needed_files
from edgecell_export.writing.source_text import SIGNATURE, comment

STEM = "edgecell"
HEADER, SOURCE = f"{STEM}.h", f"{STEM}.c"


def single_files(headers: Iterable[str]) -> dict[str, bytes]:
    """The header holds these headers and what they include. The source holds the rest."""
    public = sorted(headers)
    texts = {name: data.decode().replace("\r", "") for name, data in needed_files(public).items()}
    joined: set[str] = set()
    interface = "".join(_parts(public, texts, joined))
    code = "".join(_parts([name for name in texts if name.endswith(".c")], texts, joined))
    title = comment(f"The part of edgecell's integer core that this folder's models need. {SIGNATURE} Do not edit.")
    return {
        HEADER: f"{title}\n#ifndef EC_SINGLE_FILE_H\n#define EC_SINGLE_FILE_H\n{interface}\n#endif\n".encode(),
        SOURCE: f'{title}\n#include "{HEADER}"\n{code}'.encode(),
    }


def _parts(names: Iterable[str], texts: Mapping[str, str], joined: set[str]) -> Iterator[str]:
    """Each file that is not yet joined, after those that it includes."""
    for name in names:
        if name not in joined:
            joined.add(name)
            yield from _parts(INCLUDE.findall(texts[name]), texts, joined)
            body = INCLUDE.sub("", texts[name])
            yield f"\n/* {f' {name} ':=^100} */\n" + "\n\n".join(filter(None, body.split("\n\n")))
