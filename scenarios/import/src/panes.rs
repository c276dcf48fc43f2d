//! Lists that stand side by side become sheets of their own.

use std::collections::BTreeSet;

use super::Options;
use super::header::{known_headings, may_have_address};
use super::headings::{self, Role};
use super::sheet::{Row, Sheet};
use super::titles;

const MOST_PANES: usize = 16;
const MOST_TITLES: usize = 4;

/// The columns at which a further list begins: it has addresses, and repeats another heading of the list before it.
fn edges(header: &Row) -> Vec<usize> {
    let cells = &header.cells;
    let is_address = |text: &str| headings::roles(text).is_some_and(|(roles, _)| roles[0] == Role::Address);
    let keys: Vec<_> = cells.iter().map(|(_, text)| (!is_address(text)).then(|| text.to_lowercase())).collect();
    let is_after_gap = |at: usize| cells[at].0 > cells[at - 1].0 + 1;
    let starts: Vec<_> = (1..cells.len()).filter(|at| keys[*at] == keys[0] || is_after_gap(*at)).collect();
    let (mut edges, mut first) = (Vec::new(), 0);
    for (index, &start) in starts.iter().enumerate().take(4 * MOST_PANES) {
        // A list may begin with two columns of addresses.
        let end = starts[index + 1..].iter().find(|end| keys[**end - 1].is_some() && keys[**end] == keys[0]);
        let (left, right) = (&keys[first..start], &keys[start..end.copied().unwrap_or(keys.len())]);
        let known: BTreeSet<_> = left.iter().flatten().collect();
        let repeats = right.iter().flatten().any(|key| known.contains(key));
        if repeats && left.contains(&None) && right.contains(&None) && edges.len() + 1 < MOST_PANES {
            edges.push(cells[start].0);
            first = start;
        }
    }
    edges
}

fn panes(rows: Vec<Row>, options: &Options) -> Vec<Vec<Row>> {
    // From which row on which edges hold.
    let mut changes: Vec<(usize, Vec<usize>)> = Vec::new();
    let mut floor = 0;
    for (at, row) in rows.iter().enumerate() {
        let is_split = changes.last().is_some_and(|(_, edges)| !edges.is_empty());
        if (is_split || row.cells.len() > 3) && known_headings(row, options).is_some_and(|known| known > 1) {
            let edges = edges(row);
            let titles =
                rows[floor..at].iter().rev().take(MOST_TITLES).take_while(|row| !may_have_address(row)).count();
            if is_split || !edges.is_empty() {
                floor = at + 1;
                changes.push((at - titles, edges));
            }
        }
    }
    let mut panes: Vec<Vec<Row>> = vec![Vec::new()];
    let (mut changes, mut edges) = (changes.into_iter().peekable(), Vec::new());
    for (at, row) in rows.into_iter().enumerate() {
        if let Some((_, next)) = changes.next_if(|(from, _)| *from == at) {
            edges = next;
            panes.resize_with(panes.len().max(edges.len() + 1), Vec::new);
        }
        if edges.is_empty() {
            panes[0].push(row);
        } else if matches!(&row.cells[..], [(column, text)] if *column < edges[0] && titles::names_table(text)) {
            // A lone title spans all the lists.
            panes[..=edges.len()].iter_mut().for_each(|pane| pane.push(row.clone()));
        } else {
            for (column, text) in row.cells {
                let pane = &mut panes[edges.partition_point(|edge| *edge <= column)];
                match pane.last_mut().filter(|last| last.number == row.number) {
                    Some(last) => last.cells.push((column, text)),
                    None => pane.push(Row { number: row.number, cells: vec![(column, text)], fields: row.fields }),
                }
            }
        }
    }
    panes
}

pub(super) fn split(sheets: Vec<Sheet>, options: &Options) -> Vec<Sheet> {
    let picks_one = options.columns.iter().any(|named| named.role == Role::Address && named.position().is_some());
    if picks_one {
        return sheets;
    }
    let panes = sheets
        .into_iter()
        .flat_map(|Sheet { name, rows, .. }| panes(rows, options).into_iter().map(move |rows| (name.clone(), rows)));
    panes.enumerate().map(|(index, (name, rows))| Sheet { index, name, rows }).collect()
}
