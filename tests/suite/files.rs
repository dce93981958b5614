//! Files as people save them.

use robglm::{Decimal, Design, ErrorKind, Fitter, Reader, Result};

use crate::common::*;

type Cells = Vec<Vec<String>>;

const DATA: [(&str, &str, &str); 2] =
    [("possum", "Diversity ~ .", "poisson"), ("pima", "type ~ .", "binomial")];

fn cells(name: &str) -> Cells {
    let text = std::fs::read_to_string(path(&format!("data/{name}.csv"))).unwrap();
    text.lines()
        .map(|line| line.split(',').map(|cell| cell.trim_matches('"').to_owned()).collect())
        .collect()
}

fn joined(cells: &Cells, separator: &str, each: impl Fn(&str) -> String) -> String {
    cells
        .iter()
        .map(|row| row.iter().map(|cell| each(cell)).collect::<Vec<_>>().join(separator) + "\n")
        .collect()
}

fn csv(cells: &Cells) -> String {
    joined(cells, ",", str::to_owned)
}

fn fitted(reader: Reader, bytes: &[u8], formula: &str, glm: &str) -> Result<robglm::Fit> {
    Fitter::new(family(glm)).fit(&Design::from_formula(&reader.read_from(bytes)?, formula)?)
}

fn column(text: &str) -> Result<Vec<f64>> {
    Ok(Reader::new().read_from(text.as_bytes())?.numbers("x")?.to_vec())
}

fn forms(cells: &Cells) -> Vec<(&'static str, Vec<u8>)> {
    let plain = csv(cells);
    let each_line = |text: &str, change: &dyn Fn(usize, &str) -> String| {
        text.lines().enumerate().map(|(i, line)| change(i, line) + "\n").collect::<String>()
    };
    let row_name = |i: usize| if i == 0 { String::new() } else { i.to_string() };
    let commas = ",".repeat(cells[0].len() - 1);
    let texts = [
        ("semicolons", joined(cells, ";", str::to_owned)),
        ("tabs", joined(cells, "\t", str::to_owned)),
        ("pipes", joined(cells, " | ", str::to_owned)),
        ("aligned", joined(cells, " ", |cell| format!("{cell:>12}"))),
        ("decimal commas", joined(cells, ";", |cell| cell.replace('.', ","))),
        ("decimal commas and tabs", joined(cells, "\t", |cell| cell.replace('.', ","))),
        (
            "decimal commas aligned",
            joined(cells, " ", |cell| format!("{:<12}", cell.replace('.', ","))),
        ),
        (
            "quoted decimal commas",
            joined(cells, ",", |cell| format!("\"{}\"", cell.replace('.', ","))),
        ),
        ("quoted", joined(cells, ", ", |cell| format!("\" {cell}\""))),
        ("stray spaces", joined(cells, ",", |cell| format!(" {cell}\u{a0} "))),
        ("byte order mark", format!("\u{feff}{plain}")),
        ("CRLF", plain.replace('\n', "\r\n")),
        ("CR", plain.replace('\n', "\r")),
        ("no last line end", plain.trim_end().to_owned()),
        ("title", format!("Survey of 1990, second edition\n\n{plain}")),
        ("padded title", format!("Survey{commas}\n{commas}\n{plain}{commas}\n")),
        ("title over spaces", format!("A survey\n{}", joined(cells, "  ", str::to_owned))),
        ("empty rows", plain.replace('\n', "\n\n")),
        (
            "empty columns",
            each_line(&plain, &|_, line| format!(",{}", line.replacen(',', ",,", 1))),
        ),
        ("trailing separator", plain.replace('\n', ",\n")),
        (
            "trailing separator below the header",
            each_line(&plain, &|i, line| format!("{line}{}", if i > 0 { "," } else { "" })),
        ),
        ("write.csv", each_line(&plain, &|i, line| format!("\"{}\",{line}", row_name(i)))),
        (
            "write.table",
            each_line(&joined(cells, " ", str::to_owned), &|i, line| {
                format!("{} {line}", row_name(i))
            }),
        ),
    ];
    let marked: Vec<u16> = format!("\u{feff}{plain}").encode_utf16().collect();
    let encoded = [
        ("UTF-16LE", marked.iter().flat_map(|unit| unit.to_le_bytes()).collect()),
        ("UTF-16BE", marked.iter().flat_map(|unit| unit.to_be_bytes()).collect()),
        ("Windows-1252", [b"Relev\xe9\n", plain.as_bytes()].concat()),
    ];
    texts.map(|(form, text)| (form, text.into_bytes())).into_iter().chain(encoded).collect()
}

#[test]
fn every_form_gives_the_clean_files_result() {
    for (name, formula, glm) in DATA {
        let figures =
            |fit: &robglm::Fit| (fit.coefficients().to_vec(), fit.robustness_weights().to_vec());
        let clean = fitted(Reader::new(), csv(&cells(name)).as_bytes(), formula, glm).unwrap();
        for (form, bytes) in forms(&cells(name)) {
            let fit = fitted(Reader::new(), &bytes, formula, glm)
                .unwrap_or_else(|error| panic!("{name}, {form}: {error}"));
            assert!(
                figures(&fit) == figures(&clean)
                    && fit.warnings().len()
                        == clean.warnings().len() + usize::from(form == "write.table"),
                "{name}, {form}: {fit}"
            );
        }
    }
}

#[test]
fn faults_in_real_files_are_named() {
    for (name, formula, glm) in DATA {
        let changed = |change: &dyn Fn(usize, &mut Vec<String>)| {
            let mut cells = cells(name);
            for (i, row) in cells.iter_mut().enumerate() {
                change(i, row);
            }
            fitted(Reader::new(), csv(&cells).as_bytes(), formula, glm)
        };
        let with_cell = |text: &str| {
            changed(&|i, row| row[2] = if i == 9 { text.to_owned() } else { row[2].clone() })
        };
        let with_column = |title: &str, value: &dyn Fn(usize) -> String| {
            changed(&|i, row| row.push(if i == 0 { title.to_owned() } else { value(i) }))
        };
        let clean = estimates(&changed(&|_, _| {}).unwrap());
        let third = format!("`{}`", cells(name)[0][2]);
        for spelling in ["NA", "N/A", "NaN", ".", "", " ", "#N/A"] {
            assert_mentions(
                warning(with_cell(spelling).unwrap().warnings(), "rows_dropped"),
                &["1 row", &third],
            );
        }
        assert_mentions(with_cell("twelve").unwrap_err(), &["line 10", &third, "`twelve`"]);
        assert_mentions(with_cell("Inf").unwrap_err(), &["line 10", &third, "infinite"]);
        assert_mentions(with_cell("1,2").unwrap_err(), &["line 10", "fields"]);
        assert_mentions(with_cell("\"3").unwrap_err(), &["line 10", "quote"]);
        assert_mentions(
            with_column(&cells(name)[0][2], &|_| "1".to_owned()).unwrap_err(),
            &["duplicate", &third],
        );
        assert_mentions(
            with_column("cost", &|i| format!("{}%", i % 7)).unwrap_err(),
            &["line 2", "`1%`"],
        );
        for fit in [
            with_column("who", &|i| format!("p{i}")),
            with_column("site_id", &|i| (3 * i).to_string()),
            with_column("seen", &|i| format!("2020-01-0{}", 1 + i % 5)),
        ] {
            assert_mentions(
                warning(fit.as_ref().unwrap().warnings(), "column_left_out"),
                &["leaves it out"],
            );
            assert_eq!(estimates(&fit.unwrap()), clean);
        }
        assert_mentions(
            warning(
                with_column("sex", &|i| ["male", "Male", "female"][i % 3].to_owned())
                    .unwrap()
                    .warnings(),
                "similar_levels",
            ),
            &["`male` is read as `Male`"],
        );
        let logical =
            with_column("wet", &|i| ["true", "False", "TRUE", "false"][i % 4].to_owned()).unwrap();
        assert_close(
            &estimates(&logical),
            &estimates(&with_column("wet", &|i| (1 - i % 2).to_string()).unwrap()),
            1e-7,
        );
        let thousands =
            with_column("income", &|i| format!("\"{},{:03}.5\"", 1 + i % 9, i)).unwrap();
        assert_eq!(
            estimates(&thousands),
            estimates(&with_column("income", &|i| format!("{}{:03}.5", 1 + i % 9, i)).unwrap())
        );
    }
}

#[test]
fn an_unclear_decimal_mark_is_never_guessed() {
    for unclear in [
        "x;y\n1.234;1\n987;2\n",
        "x,y\n\"1,234\",1\n987,2\n",
        "x\ty\n1,234\t1\n",
        "x\ty\n1.234\t1\n987\t2\n",
    ] {
        assert_mentions(column(unclear).unwrap_err(), &["line 2", "`decimal"]);
    }
    let settled = |decimal| {
        Reader::new()
            .decimal(decimal)
            .read_from(&b"x;y\n1.234;1\n"[..])
            .unwrap()
            .numbers("x")
            .unwrap()[0]
    };
    assert_eq!([Decimal::Point, Decimal::Comma].map(settled), [1.234, 1234.0]);
    assert_eq!(column("x;y\n1.234;0,5\n1.234.567,5;1\n").unwrap(), [1234.0, 1234567.5]);
    assert_eq!(column("x;y\n1 234;1\n1'234.5;2\n−3;1\n").unwrap(), [1234.0, 1234.5, -3.0]);
    assert!(column("x;y\n1,5;1\n2,5;1\n3.5;1\n").is_err());
}

#[test]
fn one_column_or_field_does_not_mislead_the_reading_of_another() {
    assert_mentions(column("x,y\n1,2,5\n2,3,5\n3,4,25\n").unwrap_err(), &["line 2", "3 fields"]);
    assert_eq!(column("x,items\n2.125,\"1,2\"\n4.250,\"3,4\"\n").unwrap(), [2.125, 4.25]);
    assert_mentions(column("x;date\n2.000;01.10\n950;02.10\n").unwrap_err(), &["`decimal"]);
    assert_eq!(column("x\n1,5\n2,25\n").unwrap(), [1.5, 2.25]);
    assert_eq!(column(",x\na,2\nb,4\n").unwrap(), [2.0, 4.0]);
    assert_eq!(column("A study, in spring\n\nx,y\n1,2\n3,4\n").unwrap(), [1.0, 3.0]);
    let titled = "A study, in spring\nx,y\n1,2\n3,4\n";
    assert_mentions(column(titled).unwrap_err(), &["line 1", "`header_line`"]);
    assert_eq!(
        Reader::new().header_line(2).read_from(titled.as_bytes()).unwrap().numbers("x").unwrap(),
        [1.0, 3.0]
    );
    let summed = fitted(Reader::new(), b"g,y\na,2\nb,4\nTotal,6\n", "y ~ 1", "poisson").unwrap();
    assert_mentions(warning(summed.warnings(), "footer"), &["left out"]);
    assert_eq!(summed.design().row_count(), 2);
}

#[test]
fn lines_are_counted_through_quotes_and_across_reads() {
    let rows: String = (0..60_000).map(|i| format!("{i}.25,\"a \"\"b\"\"\r\nc\"\r\n")).collect();
    assert_eq!(
        column(&format!("x,note\r\n{rows}")).unwrap(),
        (0..60_000).map(|i| f64::from(i) + 0.25).collect::<Vec<_>>()
    );
    let error = column(&format!("x,note\r\n{rows}oops,1")).unwrap_err();
    assert_eq!(
        (error.line(), error.row(), error.column()),
        (Some(120_002), Some(60_001), Some("x"))
    );
}

#[test]
fn responses_that_do_not_suit_the_family_are_located() {
    for (text, glm, words) in [
        ("y\n1\n-2\n", "poisson", &["line 3", "-2", "negative"][..]),
        ("y\nno\nyes\nno\nmaybe\nyes\n", "binomial", &["line 5", "`maybe`", "third"]),
        ("y\n0\n1\n2\n", "binomial", &["line 4", "cbind"]),
        ("y\n1\n0\n", "gamma", &["line 3", "above zero"]),
        ("y\nno\nyes\n", "poisson", &["binomial"]),
        ("y\n", "poisson", &["no rows"]),
        ("", "poisson", &["empty"]),
        ("1,2\n3,4\n", "poisson", &["header"]),
        ("y\0\0\0\u{1}\n", "poisson", &["not text"]),
    ] {
        assert_mentions(fitted(Reader::new(), text.as_bytes(), "y ~ 1", glm).unwrap_err(), words);
    }
}

#[test]
fn limits_are_refused() {
    let levels: String = (0..5000).map(|i| format!("{i},l{}\n", i % 1500)).collect();
    for text in [
        format!("y,g\n1,{}\n", "a".repeat(200_000)),
        format!("y{}\n1\n", ",g".repeat(30_000)),
        format!("y,g\n{levels}"),
        "y,g\n1,1e200\n2,1\n".to_owned(),
    ] {
        assert_eq!(
            fitted(Reader::new(), text.as_bytes(), "y ~ g", "gaussian").unwrap_err().kind(),
            ErrorKind::Limit
        );
    }
    assert_eq!(
        Reader::new().read_from(std::io::repeat(b'a')).unwrap_err().kind(),
        ErrorKind::Limit
    );
}

#[cfg(feature = "xlsx")]
#[test]
fn a_workbook_gives_the_clean_files_result() {
    for (name, formula, glm) in DATA {
        let mut workbook = rust_xlsxwriter::Workbook::new();
        let sheet = workbook.add_worksheet().set_name("Data").unwrap();
        sheet.write(0, 0, "A title").unwrap();
        for (row, cells) in (2..).zip(cells(name)) {
            for (column, cell) in (1..).zip(cells) {
                match cell.parse::<f64>() {
                    Ok(number) => sheet.write(row, column, number).unwrap(),
                    Err(_) => sheet.write(row, column, cell).unwrap(),
                };
            }
        }
        let clean =
            estimates(&fitted(Reader::new(), csv(&cells(name)).as_bytes(), formula, glm).unwrap());
        let alone =
            fitted(Reader::new(), &workbook.save_to_buffer().unwrap(), formula, glm).unwrap();
        assert_eq!((estimates(&alone), alone.diagnostics()[0].line), (clean.clone(), Some(4)));

        workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "none").unwrap();
        let bytes = workbook.save_to_buffer().unwrap();
        assert_mentions(
            Reader::new().read_from(&bytes[..]).unwrap_err(),
            &["`Data`, `Notes`", "`sheet`"],
        );
        assert_eq!(
            estimates(&fitted(Reader::new().sheet("Data"), &bytes, formula, glm).unwrap()),
            clean
        );
        assert_mentions(
            Reader::new().read_from(&bytes[..bytes.len() / 2]).unwrap_err(),
            &["workbook"],
        );
    }
}

#[test]
fn thousands_on_the_word_of_another_column_are_told() {
    let text = "y\tx\tlist\n1\t1.234\t1,2\n2\t2.345\t2,3\n4\t3.111\t1,3\n3\t4.002\t1,2\n";
    let fit = |reader: Reader| {
        let design =
            Design::from_formula(&reader.read_from(text.as_bytes()).unwrap(), "y ~ x").unwrap();
        Fitter::new(family("gaussian")).estimator(estimator("ml")).fit(&design).unwrap()
    };
    assert_mentions(warning(fit(Reader::new()).warnings(), "thousands"), &["`x`", "`decimal"]);
    let settled = fit(Reader::new().decimal(Decimal::Point));
    assert!(settled.warnings().is_empty());
    assert_eq!(settled.settings().text("decimal"), Some("point"));
}

#[test]
fn a_file_is_read_in_one_encoding_and_one_that_mixes_two_is_refused() {
    let plain = "1,Paris\n".repeat(50_000);
    for word in [
        "Zürich",
        "Besançon",
        "España",
        "Malmö",
        "Århus",
        "São Paulo",
        "Größe",
        "€ zone",
        "Citroën",
    ] {
        let western = encoding_rs::WINDOWS_1252.encode(word).0;
        let late = [b"y,town\n", plain.as_bytes(), b"2,", &western, b"\n"].concat();
        let design =
            robglm::Design::from_formula(&Reader::new().read_from(&late[..]).unwrap(), "y ~ town")
                .unwrap();
        let model = robglm::Fitter::new(robglm::families::Gaussian)
            .estimator(robglm::estimators::MaximumLikelihood)
            .fit(&design)
            .unwrap()
            .model();
        assert!(model.to_json().contains(word), "{word}");

        let mixed = [format!("y,town\n1,{word}\n2,").as_bytes(), &western, b"\n"].concat();
        assert_eq!(Reader::new().read_from(&mixed[..]).unwrap_err().line(), Some(3));
    }
}
