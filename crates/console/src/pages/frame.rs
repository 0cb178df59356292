//! What every page has around its content.

use maud::{DOCTYPE, Markup, html};

use crate::link::Link;

/// How a page relates to time.
#[derive(Clone, Copy)]
pub(super) enum Kind<'a> {
    /// It shows the latest polls, and refreshes itself.
    Live,
    /// It shows one search. Refreshing it would repeat the look-ups.
    Search(&'a str),
    Still,
}

pub(super) fn frame(title: &str, kind: Kind<'_>, content: Markup) -> Markup {
    let is_live = matches!(kind, Kind::Live);
    let search = if let Kind::Search(text) = kind { text } else { "" };
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { (title) " · lisp-tree" }
                link rel="stylesheet" href="/console.css";
                link rel="icon" href="/icon.svg";
                @if is_live {
                    script type="module" src="/refresh.js" {}
                    noscript { meta http-equiv="refresh" content="10"; }
                }
            }
            body {
                header {
                    a.brand href=(Link::Home) { "lisp-tree" }
                    form role="search" action="/" {
                        input type="search" name="q" value=(search) maxlength="256" required
                            spellcheck="false" autocapitalize="none"
                            aria-label="An EID, or the name or address of a site or router"
                            placeholder="EID, site or router";
                        button { "Find" }
                    }
                    @if is_live {
                        button #pause type="button" aria-pressed="false" hidden { "Pause" }
                    }
                }
                @if is_live { p #stale role="alert" {} }
                main { (content) }
            }
        }
    }
}

/// The page for an address that leads nowhere.
pub(crate) fn mistake(message: &str) -> Markup {
    let content = html! {
        h1 { "Not found" }
        p { (message) }
        p { a href=(Link::Home) { "See the whole tree" } }
    };
    frame("Not found", Kind::Still, content)
}
