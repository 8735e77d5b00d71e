"""A headless browser, if the machine has one."""

import os
import shutil
import subprocess

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(
    not BROWSER, reason="There is no chromium on PATH."
)


def browse(folder, *arguments):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return subprocess.run(
        [
            BROWSER,
            *("--headless", "--disable-gpu", "--disable-quic"),
            *("--no-first-run", "--disable-background-networking"),
            *("--disable-component-update", "--disable-sync"),
            f"--user-data-dir={folder / 'profile'}",
            *["--no-sandbox"] * as_root,
            *arguments,
        ],
        capture_output=True,
        check=True,
        encoding="utf-8",
        errors="replace",
        timeout=120,
    ).stdout
