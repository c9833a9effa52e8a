//! Choosing seats that every shard can do without.

/// Takes each of `candidates`, in order, that still leaves every group a majority.
pub fn greatest<'a>(candidates: &[usize], groups: impl Iterator<Item = &'a [usize]>) -> Vec<usize> {
    let (groups, mut chosen) = (Vec::from_iter(groups), Vec::new());
    for &seat in candidates {
        chosen.push(seat);
        let keeps_majority = |group: &&[usize]| {
            2 * group.iter().filter(|seat| chosen.contains(seat)).count() < group.len()
        };
        if !groups.iter().all(keeps_majority) {
            chosen.pop();
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_shard_loses_its_majority() {
        let greatest = |groups: &[&[usize]]| greatest(&[0, 1, 2, 3, 4, 5], groups.iter().copied());
        assert_eq!(greatest(&[&[0, 1, 2, 3, 4, 5]]), [0, 1]);
        assert_eq!(greatest(&[&[0, 1, 2], &[3, 4, 5]]), [0, 3]);
        assert_eq!(greatest(&[&[0, 1, 2], &[3, 4, 5], &[0, 3, 4]]), [0, 5]);
    }
}
