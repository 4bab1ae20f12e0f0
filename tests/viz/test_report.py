from html.parser import HTMLParser

from cortisource.viz.report import NOTICE, Picture, Report, Section, Table, Text

MARKUP = '"><script src="x.js"></script><b>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_markup_stays_text_and_nothing_is_fetched():
    items = [Text(MARKUP), Picture(MARKUP, b"png", MARKUP), Table(MARKUP, [MARKUP], [[MARKUP]])]
    lines = {name: [MARKUP] for name in ("about", "findings", "warnings", "skipped")}
    page = Page(Report(title=MARKUP, sections=[Section(MARKUP, items)], **lines).html())
    assert not {"script", "b"} & page.tags
    assert page.text.count(MARKUP) == 13
    assert all(address.startswith(("data:", "#")) for address in page.addresses)


def test_notice_findings_and_warnings_come_in_that_order():
    text = Page(Report(title="", findings=["A finding."], warnings=["A warning."]).html()).text
    assert text.index(NOTICE) < text.index("A finding.") < text.index("A warning.")
