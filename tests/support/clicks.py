"""Use the workbench in a browser as a person would, and count the actions."""

from playwright.sync_api import expect


class Person:
    def __init__(self, page):
        self.page, self.actions = page, 0
        self.status = page.locator(".pm-message")

    @classmethod
    def at_new_workbench(cls, page):
        page.locator(".pm-workbench").evaluate("old => old.classList.add('old')")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        page.wait_for_selector(".pm-workbench:not(.old)")
        return cls(page)

    def field(self, name):
        return self.page.locator(f".pm-field-{name}")

    def click(self, target):
        self.actions += 1
        (self.page.locator(target) if isinstance(target, str) else target).click()

    def upload(self, path):
        with self.page.expect_file_chooser() as chooser:
            self.click(".pm-upload")
        chooser.value.set_files(path)
        expect(self.page.locator(".pm-summary")).to_contain_text(path.name)

    def answer(self, words):
        self.click(self.page.locator(".pm-question button", has_text=words))

    def choose(self, target, label):
        self.actions += 1
        target.locator("select:visible").first.select_option(label=label)

    def type(self, target, words):
        self.actions += 1
        box = target.locator("input:visible").first
        box.fill(words)
        box.press("Enter")

    def item(self, target, caption):
        """The row of a list whose caption starts so."""
        rows = target.locator(".pm-item")
        return rows.filter(has=self.page.locator(f".pm-caption span:text-matches('^{caption}')"))

    def mean(self, name, code, meaning):
        self.click(self.item(self.field(name), f"{code} ").get_by_role("button", name=meaning))

    def tick(self, name, *columns):
        for column in columns:
            self.click(self.field(name).get_by_role("button", name=column, exact=True))

    def cell(self, name, pair):
        self.click(self.field(name).get_by_title(pair, exact=True))

    def tab(self, title):
        self.click(self.page.locator(".pm-tabs .lm-TabBar-tab", has_text=title))

    def download(self, label, folder):
        with self.page.expect_download() as download:
            self.click(self.page.get_by_role("link", name=label))
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    def reads(self, sentence):
        expect(self.page.locator(".pm-reading-step")).to_contain_text(f"Read as: {sentence}")

    def waits_for(self, words):
        expect(self.status).to_contain_text(words)
