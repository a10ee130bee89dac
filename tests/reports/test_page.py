import base64
import io
from html.parser import HTMLParser

from matplotlib.image import imread

from lrao_pl.figures import figure
from lrao_pl.reports.page import Heading, Picture, Table, write_page


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            self.texts.append(data)


def test_markup_stays_text_in_every_place(tmp_path):
    name = '=1+1"><script>alert(1)</script> &amp; µT'
    blocks = [name, Heading(name), Table([name], [[name]]), Picture(figure(size=(2, 1))[0], name)]
    write_page(tmp_path / "page.html", name, blocks)
    page = Parsed(tmp_path / "page.html")
    assert page.texts == [name] * 7
    assert "script" not in dict(page.tags)
    assert dict(page.tags)["img"]["alt"] == name


def test_the_page_holds_its_pictures_and_needs_no_other_file(tmp_path):
    write_page(tmp_path / "page.html", "Title", [Picture(figure(size=(2, 1))[0], "Caption")])
    tags = Parsed(tmp_path / "page.html").tags
    (link,) = [found[key] for _, found in tags for key in ("src", "href") if key in found]
    image = base64.b64decode(link.removeprefix("data:image/png;base64,"))
    assert imread(io.BytesIO(image)).shape[:2] == (110, 220)


def test_cells_show_numbers_briefly_and_survive_an_undecodable_name(tmp_path):
    write_page(tmp_path / "page.html", "Title", [Table("abcd", [[0.123456, 123456, None, "x\udcff"]])])
    assert Parsed(tmp_path / "page.html").texts[-4:] == ["0.1235", "123456", "–", "x?"]
