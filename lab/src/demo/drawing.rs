//! The picture of the five-switch mesh, with a path and a cut marked on it.

use super::style::Style;

/// Each digit is a cell of the link with that index in the topology, and `h` one of a host's cable.
const SKETCH: &str = "
                 000000000 [s2] 444444444
                 0          3           4
                 0          3           4
    [h1] hhhhh [s1] 111111 [s3] 666666 [s5] hhhhh [h2]
                 2          5           7
                 2          5           7
                 222222222 [s4] 777777777
";

/// Draws the links of `path` in double lines, and `cut` broken.
pub fn draw(path: &[usize], cut: Option<usize>, style: Style) -> String {
    let rows: Vec<&[u8]> = SKETCH.lines().map(str::as_bytes).collect();
    let mut picture = String::new();
    for (y, row) in rows.iter().enumerate().skip(1) {
        let mut in_name = false;
        for (x, &cell) in row.iter().enumerate() {
            in_name = (in_name || cell == b'[') && cell != b']';
            let same = |x: usize, y: usize| rows.get(y).and_then(|row| row.get(x)) == Some(&cell);
            let link = char::from(cell).to_digit(10).map(|link| link as usize);
            if in_name || (link.is_none() && cell != b'h') {
                picture.push(cell.into());
                continue;
            }
            let shape = match [
                same(x - 1, y),
                same(x + 1, y),
                same(x, y - 1),
                same(x, y + 1),
            ] {
                [false, true, false, true] => ["┌", "╔"],
                [true, false, false, true] => ["┐", "╗"],
                [false, true, true, false] => ["└", "╚"],
                [true, false, true, false] => ["┘", "╝"],
                [false, false, ..] => ["│", "║"],
                _ => ["─", "═"],
            };
            picture += &match link {
                Some(_) if link == cut => style.bad("x"),
                Some(link) if path.contains(&link) => style.good(shape[1]),
                None if !path.is_empty() => style.good(shape[1]),
                _ => style.faint(shape[0]),
            };
        }
        picture.push('\n');
    }
    picture
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_is_doubled_and_the_cut_crossed_out() {
        let expected = "
                 ╔════════ [s2] ────────┐
                 ║          ║           │
                 ║          ║           │
    [h1] ═════ [s1] xxxxxx [s3] ══════ [s5] ═════ [h2]
                 │          │           │
                 │          │           │
                 └──────── [s4] ────────┘
";
        assert_eq!(draw(&[0, 3, 6], Some(1), Style::PLAIN), expected[1..]);
    }
}
