//! Finds the loss that leaves a given state, where there are far too many images to list.
//!
//! It tries each choice of names, modes and resizings. The real sizes then settle the growth, and
//! each sector can be settled apart from the others.

use std::collections::BTreeMap;

use super::choices::Choices;
use crate::disk::effect::Change;
use crate::disk::{Contents, Inode, Loss, SimDisk, Tree};

/// What it gives has been tried: the disk after that loss equals `real`.
pub fn loss_leaving(disk: &SimDisk, real: &Tree) -> Option<Loss> {
    let choices = Choices::of(disk, 0);
    let mut metadata = choices.effects.clone();
    metadata.retain(|&i| {
        !choices.change(i).is_data() && !matches!(choices.change(i), Change::Grow { .. })
    });
    let mut found = None;
    choices.each_subset(&vec![false; disk.pending.len()], &metadata, |is_lost| {
        found = with_metadata(&choices, is_lost.to_vec(), real);
        found.is_none().then_some(())
    });
    found
}

fn with_metadata(choices: &Choices, mut is_lost: Vec<bool>, real: &Tree) -> Option<Loss> {
    let image = |is_lost: &[bool]| choices.disk.after_power_loss(&Loss::of(is_lost)).cache;
    let real_files = same_names(&image(&is_lost), real)?;

    let mut unsettled: BTreeMap<(Inode, u64), Vec<usize>> = BTreeMap::new();
    for &effect in &choices.effects {
        let change = choices.change(effect);
        match (real_files.get(&change.owner()), change, change.sector()) {
            (Some(real), Change::Grow { size, .. }, _) => is_lost[effect] |= *size > real.size(),
            (Some(_), _, Some(at)) => unsettled
                .entry((change.owner(), at))
                .or_default()
                .push(effect),
            _ => {}
        }
    }
    let sizes = choices.disk.sizes_after(&is_lost);
    if real_files
        .iter()
        .any(|(file, real)| sizes[file.index()] != real.size())
    {
        return None;
    }

    // All sectors try the same subset of their own effects at once.
    let most = unsettled.values().map(Vec::len).max().unwrap_or(0);
    for subset in 0..1_usize << most {
        for (bit, &effect) in unsettled
            .values()
            .flat_map(|effects| effects.iter().enumerate())
        {
            is_lost[effect] = subset >> bit & 1 == 1;
        }
        let tried = image(&is_lost);
        unsettled.retain(|(file, at), _| {
            sector(tried.file(*file).unwrap(), *at) != sector(real_files[file], *at)
        });
        if unsettled.is_empty() {
            return (tried.fingerprint() == real.fingerprint()).then(|| Loss::of(&is_lost));
        }
    }
    None
}

/// If both trees have the same paths and modes, what each file of `image` really holds.
fn same_names<'a>(image: &Tree, real: &'a Tree) -> Option<BTreeMap<Inode, &'a Contents>> {
    let paths = image.walk();
    let mut files = BTreeMap::new();
    for (path, _) in &paths {
        let (ours, theirs) = (image.resolve(path)?, real.resolve(path)?);
        if image.mode(ours) != real.mode(theirs) {
            return None;
        }
        if image.file(ours).is_some() {
            files.insert(ours, real.file(theirs)?);
        }
    }
    (paths.len() == real.walk().len()).then_some(files)
}

fn sector(contents: &Contents, index: u64) -> Vec<u8> {
    let mut bytes = vec![0; contents.sector_bytes()];
    contents.read(index * bytes.len() as u64, &mut bytes);
    bytes
}
