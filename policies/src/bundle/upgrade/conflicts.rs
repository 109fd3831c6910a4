//! The markers that a merge leaves for the user to resolve.

use crate::bundle::{Bundle, Problem};

const START: &str = "<<<<<<<";
const END: &str = ">>>>>>>";

/// One problem for each conflict, at its first marker. Git's markers are found too.
pub fn find_conflicts(bundle: &Bundle) -> Vec<Problem> {
    let mut found = Vec::new();
    for (file, text) in bundle.files() {
        for line in conflict_lines(text) {
            let problem = Problem::at(file, text, line, 1, "this is a conflict marker, left by a merge".into());
            found.push(problem.with_help("keep the lines that you want, and delete the <<<<<<<, ======= and >>>>>>>"));
        }
    }
    found
}

/// The number of each line that starts a conflict, or ends one whose start was deleted.
pub(super) fn conflict_lines(text: &str) -> Vec<usize> {
    let mut numbers = Vec::new();
    let mut is_open = false;
    for (number, line) in (1..).zip(text.lines()) {
        let marker = line.split(' ').next();
        if marker == Some(START) || (marker == Some(END) && !is_open) {
            numbers.push(number);
        }
        if matches!(marker, Some(START | END)) {
            is_open = marker == Some(START);
        }
    }
    numbers
}
