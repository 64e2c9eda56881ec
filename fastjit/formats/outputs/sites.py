"""Observatories, by the names that timing programs know."""

import re

UNKNOWN = "unknown"

#: Names that both tempo2 and PINT know, each with the other spellings that files use. One-letter codes differ between
#: the programs, so they are never written.
_SPELLINGS = {
    "ao": "3 arecibo arecibo305m",
    "atca": "narrabri",
    "cam": "cambridge",
    "eff": "effelsberg",
    "effix": "effelsberg_asterix",
    "gb140": "gb43m gb43 nrao140 nrao43",
    "gb853": "gb85_3",
    "gbt": "1 greenbank gb",
    "gmrt": "ugmrt",
    "gs": "goldstone",
    "hart": "hartebeesthoek hartrao",
    "jb": "8 jodrell jodrellbank lovell",
    "jb42": "jb_42ft",
    "jbafb": "jboafb",
    "jbdfb": "jbodfb",
    "jbm4": "jodrellm4",
    "jbmk2": "h jb_mkii",
    "jbmk2dfb": "jb_mkii_dfb",
    "jbmk2roach": "jb_mkii_rch",
    "jbmk3": "mkiii",
    "jbroach": "jboroach",
    "k7": "kat7",
    "lap": "la_palma",
    "lwa1": "lwa",
    "lwasv": "lwa_sv",
    "mo": "most molonglo utmost",
    "mwa": "mwa128t",
    "ncy": "nancay nrt",
    "ncyobs": "nuppi",
    "ns": "nanshan urumqi uao",
    "pks": "7 parkes murriyang",
    "pv": "pico_veleta picoveleta",
    "srt": "sardinia",
    "tid43": "dss_43 dss43 tidbinbilla",
    "vla": "jvla evla",
    "wark12m": "warkworth_12m",
    "wark30m": "warkworth_30m",
    "wsrt": "westerbork",
}
_OTHERS = "ata chime darnhall defford fast gb300 grao hamburg hobart iar1 iar2 knockin leap lofar meerkat nenufar"
_OTHERS += " princeton shao tabley utr2"
_LOFAR_STATIONS = "de601 de602 de603 de604 de605 fr606 se607 uk608 de609 fi609"
#: The sites that tempo2 2025.02 and PINT 1.1 both know.
KNOWN_SITES = frozenset(
    [
        *_SPELLINGS,
        *_OTHERS.split(),
        *(station + field for station in _LOFAR_STATIONS.split() for field in ("", "lba", "lbh", "hba")),
    ]
)
_SITE_OF = {spelling: site for site, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_SITE_OF |= {"ooty": "ort", "gb20m": "gb20", "nrao20": "gb20"}  # which one program knows

#: Jodrell Bank's backends keep their own clocks, so pat gives each a site.
_BACKEND_SITES = {
    ("jb", "jod"): "jbdfb",
    ("jb", "roach"): "jbroach",
    ("jb", "cobra2"): "jb42",
    ("jbmk2", "jod"): "jbmk2dfb",
    ("jbmk2", "roach"): "jbmk2roach",
}


def site_of(telescope: str | None, backend: str | None = None) -> str:
    """One of KNOWN_SITES if that can be, or else the telescope's own name as one word."""
    name = re.sub(r"[^a-z0-9_]", "", (telescope or "").lower().replace("ç", "c"))
    site = _SITE_OF.get(name, name or UNKNOWN)
    return _BACKEND_SITES.get((site, (backend or "").lower()), site)
