//! Text, tables and plots as HTML. Users' text stays text.

use crate::base::text::{Grid, printable};

pub fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", escaped(text))
}

pub fn table(grid: &Grid) -> String {
    let line = |(index, cells): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cell = |(j, text): (usize, &String)| {
            format!(
                "<{tag}{}>{}</{tag}>",
                if j == grid.name_column { " class=\"name\"" } else { "" },
                escaped(text)
            )
        };
        format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    format!(
        "<div class=\"table\"><table>\n{}</table></div>\n",
        grid.rows.iter().enumerate().map(line).collect::<String>()
    )
}

pub fn titled(title: &str, grid: Option<Grid>) -> String {
    grid.map(|grid| element("p", title) + &table(&grid)).unwrap_or_default()
}

pub fn figures<'a>(plots: impl IntoIterator<Item = (String, &'a str)>) -> String {
    let figure =
        |(svg, caption)| format!("<figure>{svg}{}</figure>\n", element("figcaption", caption));
    format!("<div class=\"plots\">\n{}</div>\n", plots.into_iter().map(figure).collect::<String>())
}
