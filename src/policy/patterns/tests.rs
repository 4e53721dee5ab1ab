use super::*;

fn in_folder(folder: &str, written: &[&str]) -> Patterns {
    let list = written.iter().map(|written| Pattern::new(written, Span::default(), folder.into()).unwrap());
    Patterns::new(list.collect()).unwrap()
}

fn of(written: &str) -> Patterns {
    in_folder("", &[written])
}

#[test]
fn a_wildcard_stops_at_a_slash_and_counts_characters() {
    let cases = [
        ("dist/*.txt", "dist/a.txt", true),
        ("dist/*.txt", "dist/old/a.txt", false),
        ("dist/*.txt", "Dist/a.txt", false),
        ("dist/**/*.txt", "dist/a.txt", true),
        ("dist/**/*.txt", "dist/old/older/a.txt", true),
        ("{dist,docs}/?", "docs/\u{e9}", true),
        ("{dist,docs}/?", "docs/ab", false),
    ];
    for (pattern, path, matches) in cases {
        assert_eq!(of(pattern).matches(path.into()), matches, "{pattern} on {path}");
    }
}

#[test]
fn a_walk_enters_just_the_folders_that_can_hold_a_match() {
    let patterns = of("dist/v*/*.txt");
    let entered =
        ["dist", "dist/v1", "dist/old", "dist/v1/deep", "docs"].map(|folder| patterns.reaches_into(folder.into()));
    assert_eq!(entered, [true, true, false, false, false]);
}

#[test]
fn patterns_are_compared_by_what_they_match_from_the_root() {
    let (at_the_root, in_a_team) = (of("team/{a,b}/*"), in_folder("team", &["./a/*", "b/*"]));
    assert_eq!(at_the_root.not_in(&in_a_team).count() + in_a_team.not_in(&at_the_root).count(), 0);
    assert_eq!(at_the_root.not_in(&of("team/a/*")).count(), 1);
}

#[test]
fn two_patterns_overlap_unless_no_path_is_left_to_both() {
    let overlap = |other: &str, unless: &str| of("dist/*").may_overlap(&of(other).list[0], &[&of(unless)]);
    assert!(overlap("*/*.pub", "none"));
    assert!(!overlap("keys/*.pub", "none"));
    assert!(!overlap("*/*.pub", "**/*.pub"));
}
