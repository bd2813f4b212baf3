"""Someone at the web page, in headless Chromium, who finds each field by its label and counts what they do."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.ui import Select, WebDriverWait
from served import PATIENCE_SECONDS

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
DESK, PHONE = (1366, 768), (375, 667)


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("the page is not tested in a browser, as chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server", "hide-scrollbars"):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Visitor:
    """A visit that starts at an empty page."""

    def __init__(self, browser, site, folder, size=DESK):
        self.browser, self.folder, self.actions = browser, folder, 0
        self._wait = WebDriverWait(browser, PATIENCE_SECONDS, 0.05, [StaleElementReferenceException])
        # What a page keeps goes with its tab.
        old = browser.current_window_handle
        browser.switch_to.new_window("tab")
        new = browser.current_window_handle
        browser.switch_to.window(old)
        browser.close()
        browser.switch_to.window(new)
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        self.resize(size)
        browser.get(f"http://{site.host}:{site.port}/")

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def until(self, condition):
        return self._wait.until(lambda _: condition())

    def shown(self, selector):
        return [each for each in self.browser.find_elements("css selector", selector) if each.is_displayed()]

    def sees(self, selector, text=""):
        return self.until(lambda: next((each for each in self.shown(selector) if text in each.text), None))

    def field(self, label):
        return self.browser.find_element("id", self.sees("label[for]", label).get_attribute("for"))

    def _reach(self, element):
        self.actions += 1
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def clicks(self, text):
        self._reach(self.sees("a, button:enabled, summary, label.box", text)).click()

    def types(self, label, text):
        self._reach(self.field(label)).send_keys(Keys.CONTROL, "a", Keys.NULL, text or Keys.DELETE)

    def chooses(self, label, text):
        """Choose from a list, and wait for any form or reading that this brings."""
        field = self._reach(self.field(label))
        reshapes = self.browser.execute_script(
            "return arguments[0].matches('[data-reshapes], :is(#finding, #reading) *')", field
        )
        next(option for option in Select(field).options if text in option.text).click()
        if reshapes:
            self.waits_for_another(field)

    def waits_for_another(self, element):
        """Wait until the part of the page that an element is in has been drawn anew."""
        self._wait.until(staleness_of(element))

    def ticks(self, legend, text):
        """Tick one of the boxes under a legend, and wait for the fields that follow from it."""
        boxes = self.sees("fieldset.several", legend).find_elements("css selector", "label")
        box = self._reach(next(each for each in boxes if each.text == text))
        box.click()
        self.waits_for_another(box)

    def uploads(self, label, path):
        self._reach(self.field(label)).send_keys(str(path))

    def downloads(self, text, name):
        """The path of a file, once it has come."""
        (self.folder / name).unlink(missing_ok=True)
        self.clicks(text)
        self.until((self.folder / name).exists)
        return self.folder / name

    def is_in_view(self, element):
        script = "const box = arguments[0].getBoundingClientRect(); return box.top >= 0 && box.bottom <= innerHeight"
        return self.browser.execute_script(script, element)

    def faults(self):
        """What overflows the screen sideways, and what axe-core finds serious."""
        found = (
            ["overflow"]
            if self.browser.execute_script("return document.documentElement.scrollWidth > innerWidth")
            else []
        )
        if not AXE.exists():
            return found
        self.browser.execute_script(AXE.read_text(encoding="utf-8"))
        violations = self.browser.execute_async_script("axe.run().then(result => arguments[0](result.violations))")
        serious = [each for each in violations if each["impact"] in ("serious", "critical")]
        return found + [(each["id"], each["nodes"][0]["html"][:200]) for each in serious]
