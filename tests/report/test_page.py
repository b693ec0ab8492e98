import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import glgcore as glg

PROBE = """<script>onload = () => { document.title = JSON.stringify([
  [...document.images].filter(image => image.naturalWidth > 300).length,
  document.querySelector("#verdict").getBoundingClientRect().top < 150,
  document.documentElement.scrollWidth <= innerWidth,
  document.querySelectorAll("b").length,
  document.querySelector("#rejected td").textContent == "<b>x</b>"]) }</script>"""


def test_the_report_in_a_browser(run, demo, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium here")
    marks = pd.read_csv(demo[0] / "marks.csv")
    marks.loc[0, ["id", "H"]] = "<b>x</b>", np.nan
    marks.to_csv(tmp_path / "marks.csv", index=False)
    assert (
        run(
            "adjust", tmp_path / "marks.csv", "--geoid", demo[0] / "geoid/geoid.tif", "-o", tmp_path
        )[0]
        == 0
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:)', page)
    (tmp_path / "probed.html").write_text(page + PROBE, encoding="utf-8")

    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1000,900"]
    flags += [f"--screenshot={tmp_path / 'page.png'}", "--dump-dom"]
    command = [browser, *flags, (tmp_path / "probed.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>[10,true,true,0,true]</title>" in shown
    assert imread(tmp_path / "page.png").std() > 0.1


def test_each_report_starts_with_its_verdict(demo):
    for folder, verdict in [
        (".", "SIMULATED"),
        ("geoid", "The geoid&#39;s sigma is"),
        ("adjusted", "Transformed"),
    ]:
        page = (demo[0] / folder / "report.html").read_text(encoding="utf-8")
        assert f'<section id="verdict">\n<p>{verdict}' in page


def test_the_plots_draw_the_data_on_the_callers_axes(demo):
    solution = glg.load_solution(demo[0] / "adjusted/solution.nc")
    axes, table = iter(Figure().subplots(5)), solution.residuals
    grid = solution.grid(region=(9, 10, 46, 47), spacing=0.5).hybrid
    np.testing.assert_array_equal(glg.plot_grid(next(axes), grid).images[0].get_array(), grid)
    np.testing.assert_array_equal(
        glg.plot_marks(next(axes), table, "total").collections[0].get_array(), table.total
    )
    assert (
        sum(bar.get_height() for bar in glg.plot_histogram(next(axes), table.total).patches) == 200
    )
    np.testing.assert_array_equal(
        glg.plot_residuals(next(axes), solution).lines[1].get_ydata(), table.h
    )
    assert glg.plot_covariance(next(axes), solution).lines[1].get_ydata()[0] == pytest.approx(
        1e4 * np.mean(table.total**2)
    )


def test_results_show_as_tables_with_their_text_escaped():
    lines = pd.DataFrame({"from": ["<b>x</b>"], "to": ["B"], "difference": 1.25, "sigma": 0.01})
    result = glg.adjust_network(lines)
    assert re.search(r"B +1\.2500 +0\.0100", repr(result))
    assert "<td>&lt;b&gt;x&lt;/b&gt;</td>" in result._repr_html_()
