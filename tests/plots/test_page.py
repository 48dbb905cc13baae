from html.parser import HTMLParser

from fdanode.plots.page import labelled_row, render_page, table, tag, tags

ODD = '<b>&amp; "$title" </td><script>'


def test_text_stays_text_wherever_it_is_put(tmp_path):
    (body := tmp_path / "body.html").write_text("<p>$word</p><ul>$list</ul>$table$marked")
    page = render_page(
        body,
        "test",
        ODD,
        word=ODD,
        list=tags("li", [ODD]),
        table=table([ODD], [labelled_row(ODD, ODD)]),
        marked=tag("i", title=ODD),
    )
    parser, texts, elements = HTMLParser(), [], {}
    parser.handle_data, parser.handle_starttag = texts.append, elements.__setitem__
    parser.feed(page)
    assert texts.count(ODD) == 6 and elements["i"] == [("title", ODD)]
    assert not elements.keys() & {"b", "script"}
