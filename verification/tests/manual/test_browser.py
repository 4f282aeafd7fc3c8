"""Steps through a failure's page in Chromium."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

MARKUP = "<img/src=x/onerror=document.title='run'>"
SCENARIO = f"""
write 0=a
fail sync eio
parallel
  write 0={MARKUP}
  flush
end
power-loss
expect 0={MARKUP}
"""
OFFLINE = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    # Chromium will not start as root with its sandbox on.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in [*OFFLINE.split(), "--disable-component-update", "--disable-sync", *as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_a_failure_can_be_stepped_through(shell, tmp_path, browser):
    (tmp_path / "my.scn").write_text(SCENARIO)
    assert shell("pageproof replay my.scn --engine crash --html report.html")[0] == 1
    browser.get((tmp_path / "report.html").as_uri())

    def texts(selector):
        return [element.text for element in browser.find_elements(By.CSS_SELECTOR, selector)]

    def press(button):
        browser.find_element(By.CSS_SELECTOR, f"[data-go={button}]").click()
        return texts(".current")[0]

    assert browser.title == "pageproof: Something is broken"
    assert texts("img") == []
    assert texts(".rows th")[:3] == ["thread 1", "thread 2", "disk"]
    assert all(texts(kind) for kind in [".latch", ".write", ".sync", ".fault", ".lost, .torn"])
    assert MARKUP in press("last")

    assert press("first") == "open ..."
    assert "create store" in press("next")
    browser.find_element(By.CSS_SELECTOR, ".timeline").send_keys(Keys.ARROW_LEFT)
    assert texts(".current") == ["open ..."]
    assert press("crash").startswith("The power fails, and the disk loses")
    assert texts(".violation.later")

    assert not any(texts(".mutex"))
    browser.find_element(By.CSS_SELECTOR, ".controls input").click()
    assert any(texts(".mutex"))
