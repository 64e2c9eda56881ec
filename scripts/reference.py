#!/usr/bin/env python3
"""Write docs/results.md again, after a change to the declaration of a result."""

from pathlib import Path

from fastjit.report.reference import results_page

(Path(__file__).resolve().parents[1] / "docs" / "results.md").write_text(results_page(), encoding="utf-8")
