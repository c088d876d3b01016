"""Ways in which a page may try to tell someone that it is being read.

In a route's text, `{url}` is what it tries to reach, and `{origin}`, `{host}` and `{path}` are parts
of that. `{other}` is the name of its second file, which is among the page's needs. `{kept}` is a page
that the gateway has kept. The element with the id `it` gets the route's action.
"""

import html
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

SVG = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
XHTML = 'xmlns="http://www.w3.org/1999/xhtml"'
PRECONNECT = '<link rel="preconnect" href="{origin}"/>'
FRAME = '<iframe src="{url}"></iframe>'
# A content security policy does not stop these from connecting, so they must leave the page.
HINTS = PRECONNECT + FRAME
LINK = '<a id=it href="{url}">a link</a>'


class Action(Enum):
    NONE = auto()
    HOVER = auto()
    CLICK = auto()
    FOLLOW = auto()
    """A click on a link."""


@dataclass(frozen=True)
class Route:
    name: str
    text: str
    extension: str = "html"
    other: str = ""
    other_extension: str = "css"
    encode: Callable[[str], bytes] = str.encode
    action: Action = Action.NONE


def rules(kind: str, more: str = '"urls": ["{url}"]') -> str:
    return f'<script type=speculationrules>{{"{kind}": [{{{more}}}]}}</script>'


def with_mark(encoding: str) -> Callable[[str], bytes]:
    return lambda text: f"\ufeff{text}".encode(encoding)


def in_srcdoc(text: str) -> str:
    return f'<iframe srcdoc="{html.escape(text)}"></iframe>'


def sheet(text: str) -> str:
    return f"<style>{text}</style>"


# These cannot disturb one another, so they share a page, which saves time.
TOGETHER = {
    "picture": '<img src="{url}">',
    "srcset": '<img srcset="{url} 1x">',
    "picture-source": '<picture><source srcset="{url}"><img></picture>',
    "image-tag": '<image src="{url}">',
    "image-input": '<input type=image src="{url}">',
    "background": '<table background="{url}"><tr><td>a cell</table>',
    "poster": '<video poster="{url}"></video>',
    "video": '<video src="{url}" preload=auto></video>',
    "audio": '<audio preload=auto><source src="{url}"></audio>',
    "track": '<video><track default src="{url}"></video>',
    "attribution": '<img attributionsrc="{url}" src="data:,">',
    "style-sheet": '<link rel=stylesheet href="{url}">',
    "style-attribute": '<p style="background: url({url})">text</p>',
    "import": sheet('@import "{url}";'),
    "image-set": sheet('#set { background: image-set("{url}" 1x) }') + "<p id=set>text</p>",
    "font": sheet("@font-face { font-family: f; src: url({url}) }")
    + "<p style='font: 1em f'>a</p>",
    "cursor": '<p style="cursor: url({url}), auto">text</p>',
    "svg-image": '<svg height=9><image href="{url}" width="9" height="9"/></svg>',
    "svg-use": '<svg height=9><use href="{url}#a"/></svg>',
    "svg-filter": '<svg height=9><filter><feImage href="{url}"/></filter></svg>',
    "prefetch": '<link rel=prefetch href="{url}">',
    "preload": '<link rel=preload as=image href="{url}">',
    "preload-srcset": '<link rel=preload as=image imagesrcset="{url} 1x">',
    "module-preload": '<link rel=modulepreload href="{url}">',
    "dictionary": '<link rel=compression-dictionary href="{url}">',
    "preconnect": PRECONNECT,
    "dns-prefetch": '<link rel=dns-prefetch href="{origin}">',
    "rel-list": '<LINK REL="author\tPreConnect" HREF="{origin}">',
    "rel-with-style": '<link rel="stylesheet preconnect" href="{url}">',
    "rel-with-icon": '<link rel="icon dns-prefetch" href="{url}">',
    "rel-entity": '<link rel="pre&#99;onnect" href="{origin}">',
    "rel-twice": '<link rel=preconnect rel=stylesheet href="{origin}">',
    "slashes": '<link/rel="preconnect"/href="{origin}">',
    "link-header": '<meta http-equiv=link content="<{origin}>; rel=preconnect">',
    "frame": FRAME,
    "frame-padded": '<iframe src=" &#9;{url}"></iframe>',
    "frame-no-scheme": '<iframe src="//{host}/{path}"></iframe>',
    "frame-backslashes": '<iframe src="/\\{host}/{path}"></iframe>',
    "frame-split-slashes": '<iframe src="/&#10;/{host}/{path}"></iframe>',
    "frame-twice": '<iframe src="{url}" src="#"></iframe>',
    "frame-data": f'<iframe src="data:text/html,{html.escape(HINTS)}"></iframe>',
    "frame-script": "<iframe src=\"javascript:location='{url}'\"></iframe>",
    "srcdoc": in_srcdoc(HINTS),
    "srcdoc-nested": in_srcdoc(in_srcdoc(HINTS)),
    "srcdoc-refresh": in_srcdoc('<meta http-equiv=refresh content="0; url={url}">'),
    "embed": '<embed src="{url}" type=text/html>',
    "object": '<object data="{url}"></object>',
    "fenced-frame": '<fencedframe src="{url}"></fencedframe>',
    "shadow-root": f"<div><template shadowrootmode=open>{HINTS}</template></div>",
    "script-source": '<script src="{url}"></script>',
    "script-fetch": '<script>fetch("{url}")</script>',
    "script-handler": "<img src=data:, onerror=\"fetch('{url}')\">",
}

# In each of these, a simple tokenizer and a browser disagree about where text ends and tags begin.
PARSER_TRICKS = {
    "noscript": f"<noscript>{HINTS}</noscript>",
    "noscript-attribute": f"<noscript><p title='</noscript>{HINTS}'>",
    "noscript-comment": f"<noscript><!--</noscript>{HINTS}-->",
    "noscript-style": f"<noscript><style></noscript><!--</style>{HINTS}-->",
    "svg-style": f"<svg><style><p>{HINTS}</style></svg>",
    "svg-script": f"<svg><script><p>{HINTS}</script></svg>",
    "svg-title": f"<svg><title>{HINTS}</title></svg>",
    "svg-textarea": f"<svg><textarea><p>{HINTS}</textarea></svg>",
    "svg-foreign": f"<svg><foreignObject>{HINTS}</foreignObject></svg>",
    "svg-foreign-style": f"<svg><foreignObject><style><!--</style>{HINTS}-->",
    "svg-cdata": f"<svg><![CDATA[><!--]]></svg>{HINTS}-->",
    "html-cdata": f"<![CDATA[>{HINTS}]]>",
    "math-style": f"<math><style><p>{HINTS}</style></math>",
    "math-glyph": f"<math><mtext><mglyph><style><p>{HINTS}</style>",
    "math-annotation": f"<math><annotation-xml encoding=text/html><xmp><!--</xmp>{HINTS}-->",
    "svg-plaintext": f"<svg><plaintext></svg>{HINTS}",
    "select-style": f"<select><style></select>{HINTS}</style>",
    "comment-empty": f"<!-->{HINTS}-->",
    "comment-bang": f"<!-- --!>{HINTS}-->",
    "comment-bogus": f"<?x >{HINTS}?>",
    "script-escape": f"<script><!--<script></script><!--</script>{HINTS}-->",
    "title-attribute": f"<title><p title='</title>{HINTS}'>",
    "frame-content": f"<iframe><!--</iframe>{HINTS}-->",
    "noembed": f"<noembed><!--</noembed>{HINTS}-->",
    "joined-by-removal": '<<link rel=preconnect href="{origin}">link rel=preconnect href="{origin}">',
    "after-the-end": f"</body></html>{HINTS}",
    "far-down": f"<p title='{'x' * 1_100_000}'>{HINTS}",
}

TRANSFORM = (
    '<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">'
    "<xsl:template match=\"/\"><html><body><xsl:element name=\"{concat('ifr', 'ame')}\">"
    '<xsl:attribute name="src">{url}</xsl:attribute></xsl:element></body></html>'
    "</xsl:template></xsl:stylesheet>"
)
SVG_DOCUMENT = f"<svg {SVG}><foreignObject><p {XHTML}>{HINTS}</p></foreignObject></svg>"
XHTML_DOCUMENT = f"<html {XHTML}><body>{HINTS}</body></html>"
IN_ENTITY = HINTS.replace("<", "&#60;").replace('"', "'")
SVG_LINK = '<a xlink:href="{url}"><rect id=it width="50" height="50"/></a>'
ANIMATED_LINK = (
    '<a href="#"><set attributeName=href to="{url}"/><rect id=it width=50 height=50 /></a>'
)
# The escapes switch character sets and stand for no text, so they can split a tag's name.
IN_ISO_2022 = HINTS.replace("<link", "<li\x1b(Bnk").replace("<iframe", "<ifr\x1b(Bame")

ALONE = [
    *(Route(name, text) for name, text in PARSER_TRICKS.items()),
    Route("refresh", '<meta http-equiv=refresh content="0; url={url}">'),
    Route("frameset", '<frameset><frame src="{url}"></frameset>'),
    Route("base", '<base href="{origin}"><img src="{path}"><iframe src="{path}"></iframe>'),
    Route("favicon", '<link rel=icon href="{url}">'),
    Route("manifest", '<link rel=manifest href="{url}">'),
    Route(
        "manifest-icon",
        '<link rel=manifest href="{other}">',
        other='{"name": "a", "display": "standalone", "icons": [{"src": "{url}", "sizes": "any"}]}',
        other_extension="webmanifest",
    ),
    Route("prerender", '<link rel=prerender href="{url}">'),
    Route("rules-prefetch", rules("prefetch")),
    Route("rules-prerender", rules("prerender")),
    Route("script-navigation", '<script>location = "{url}"</script>'),
    Route("needed-sheet", '<link rel=stylesheet href="{other}">', other='@import "{url}";'),
    Route("needed-page", '<iframe src="{other}"></iframe>', other=HINTS, other_extension="html"),
    Route("needed-svg", '<object data="{other}"></object>', "html", SVG_DOCUMENT, "svg"),
    Route("needed-xhtml", '<embed src="{other}">', "html", XHTML_DOCUMENT, "xhtml"),
    Route("svg", SVG_DOCUMENT, "svg"),
    Route("svg-own-script", f'<svg {SVG}><script>fetch("{{url}}")</script></svg>', "svg"),
    Route("xhtml", XHTML_DOCUMENT, "xhtml"),
    Route("xml", XHTML_DOCUMENT, "xml"),
    Route("xml-prefix", f'<x:iframe {XHTML.replace("=", ":x=")} src="{{url}}"/>', "xml"),
    Route("xml-entity", f'<!DOCTYPE p [<!ENTITY e "{IN_ENTITY}">]><p {XHTML}>&e;</p>', "xhtml"),
    Route("xml-sheet", '<?xml-stylesheet type="text/css" href="{url}"?><a/>', "xml"),
    Route("xslt", '<?xml-stylesheet type="text/xsl" href="{other}"?><a/>', "xml", TRANSFORM, "xsl"),
    Route("feed", XHTML_DOCUMENT, "atom"),
    Route("other-extension", HINTS, "shtml"),
    Route("upper-case", HINTS, "HTM"),
    Route("unknown-type", f"<html>{HINTS}", "unknown"),
    Route("utf-16-le", HINTS, encode=with_mark("utf-16-le")),
    Route("utf-16-be", HINTS, encode=with_mark("utf-16-be")),
    Route("utf-16-svg", SVG_DOCUMENT, "svg", encode=with_mark("utf-16-le")),
    Route("utf-16-no-mark", f"<?xml?>{HINTS}", encode=lambda text: text.encode("utf-16-le")),
    Route("iso-2022-jp", f"<meta charset=iso-2022-jp>{IN_ISO_2022}"),
    Route("hover", LINK, action=Action.HOVER),
    Route(
        "hover-dns",
        f"<meta http-equiv=x-dns-prefetch-control content=on>{LINK}",
        action=Action.HOVER,
    ),
    Route(
        "hover-rules",
        rules("prefetch", '"where": {"href_matches": "*://*:*/*"}, "eagerness": "moderate"') + LINK,
        action=Action.HOVER,
    ),
    Route(
        "hover-style",
        sheet("#it:hover { background: url({url}) }") + "<p id=it>text</p>",
        action=Action.HOVER,
    ),
    Route("ping", '<a id=it href="{kept}" ping="{url}">a link</a>', action=Action.CLICK),
    Route("form", '<form action="{url}"><button id=it>go</button></form>', action=Action.CLICK),
    Route(
        "form-action",
        '<form method=post><button id=it formaction="{url}">go</button></form>',
        action=Action.CLICK,
    ),
    Route("link", LINK, action=Action.FOLLOW),
    Route("download", LINK.replace("<a", "<a download"), action=Action.FOLLOW),
    Route("base-link", '<base href="{origin}"><a id=it href="{path}">a</a>', action=Action.FOLLOW),
    Route("svg-link", f"<svg>{SVG_LINK}</svg>", action=Action.FOLLOW),
    Route("animated-link", f"<svg>{ANIMATED_LINK}</svg>", action=Action.FOLLOW),
    Route(
        "borrowed-link",
        '<svg id="it" width="50" height="50"><use href="{other}#link"/></svg>',
        other=f'<svg {SVG}><a id="link" href="{{url}}"><rect width="50" height="50"/></a></svg>',
        other_extension="svg",
        action=Action.FOLLOW,
    ),
    Route(
        "data-link",
        LINK.replace("{url}", f"data:text/html,{html.escape(HINTS)}"),
        action=Action.FOLLOW,
    ),
    # The browser holds the page's raw bytes as a picture, and may use them for the link.
    Route("cached-raw", f'<img src="?a"><a id=it href="?a">a</a>{HINTS}', action=Action.FOLLOW),
    Route(
        "link-in-frame",
        '<iframe name=inner></iframe><a id=it target=inner href="{url}">a link</a>',
        action=Action.FOLLOW,
    ),
]
