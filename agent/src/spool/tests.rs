use std::ops::Range;

use super::*;

const ROOMY: u64 = 1 << 20;

fn documents(numbers: Range<usize>) -> Vec<Document> {
    numbers.map(|n| Document { topic: "a/history".into(), payload: format!("{n:0200}").into() }).collect()
}

fn drain(spool: &mut Spool) -> Vec<Document> {
    let mut all = Vec::new();
    while let batch @ [_, ..] = spool.oldest(7).as_slice() {
        spool.release(batch.len());
        all.extend_from_slice(batch);
    }
    all
}

fn files(dir: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> =
        fs::read_dir(dir).expect("directory").flatten().map(|entry| entry.path()).collect();
    files.sort();
    files
}

#[test]
fn documents_survive_a_restart_in_order_and_leave_nothing_behind() {
    let dir = tempfile::tempdir().unwrap();
    Spool::open(dir.path(), ROOMY).append(&documents(0..1000));
    let mut spool = Spool::open(dir.path(), ROOMY);
    spool.append(&documents(1000..1010));
    assert_eq!(spool.stats().documents, 1010);
    assert_eq!(drain(&mut spool), documents(0..1010));
    assert_eq!((spool.stats(), files(dir.path())), (SpoolStats::default(), vec![]));
}

#[test]
fn document_stays_until_it_is_released() {
    let dir = tempfile::tempdir().unwrap();
    let mut spool = Spool::open(dir.path(), ROOMY);
    spool.append(&documents(0..5));
    assert_eq!(spool.oldest(3), documents(0..3));
    spool.release(1);
    spool.append(&documents(5..6));
    assert_eq!(drain(&mut spool), documents(1..6));
}

#[test]
fn spool_keeps_its_bound_and_accounts_for_every_document() {
    let mut rng = fastrand::Rng::with_seed(1);
    for capacity in [4096, 10_000, 65_536, 200_000] {
        let dir = tempfile::tempdir().unwrap();
        let mut spool = Spool::open(dir.path(), capacity);
        let (mut appended, mut delivered) = (0, Vec::new());
        for _ in 0..100 {
            let count = rng.usize(..60);
            spool.append(&documents(appended..appended + count));
            appended += count;
            let used: u64 =
                files(dir.path()).iter().map(|file| on_disk(file.metadata().unwrap().len())).sum();
            assert!(used <= capacity, "{used} of {capacity}");
            if rng.u8(..4) == 0 {
                let batch = spool.oldest(rng.usize(1..20));
                spool.release(batch.len());
                delivered.extend(batch);
            }
        }
        delivered.extend(drain(&mut spool));
        assert!(spool.stats().dropped > 0);
        assert_eq!(delivered.len() + spool.stats().dropped as usize, appended);
        assert!(delivered.is_sorted_by(|a, b| a.payload < b.payload));
        assert_eq!(delivered.last(), documents(appended - 1..appended).last());
    }
}

#[test]
fn torn_file_is_delivered_and_not_appended_to() {
    let dir = tempfile::tempdir().unwrap();
    Spool::open(dir.path(), ROOMY).append(&documents(0..3));
    let file = File::options().write(true).open(&files(dir.path())[0]).unwrap();
    file.set_len(file.metadata().unwrap().len() - 5).unwrap();
    let mut spool = Spool::open(dir.path(), ROOMY);
    spool.append(&documents(3..5));
    assert_eq!(drain(&mut spool), [documents(0..2), documents(3..5)].concat());
    assert!(files(dir.path()).is_empty());
}

#[test]
fn damaged_file_gives_up_its_sound_records_and_is_set_aside() {
    let dir = tempfile::tempdir().unwrap();
    let mut spool = Spool::open(dir.path(), ROOMY);
    spool.append(&documents(0..3));
    let path = files(dir.path()).remove(0);
    let mut bytes = fs::read(&path).unwrap();
    bytes[300] ^= 1;
    fs::write(&path, &bytes).unwrap();
    assert_eq!(drain(&mut spool), [documents(0..1), documents(2..3)].concat());
    assert_eq!(spool.stats().dropped, 1);
    assert_eq!(fs::read(path.with_extension("damaged")).unwrap(), bytes);
}

#[test]
fn only_four_damaged_files_are_kept() {
    let dir = tempfile::tempdir().unwrap();
    (0..9).for_each(|n| fs::write(dir.path().join(file_name(n, "spool")), "not a spool file").unwrap());
    Spool::open(dir.path(), ROOMY);
    assert_eq!((numbered(dir.path(), "damaged"), files(dir.path()).len()), (vec![5, 6, 7, 8], 4));
}

#[test]
fn newer_format_is_left_untouched_even_by_a_full_spool() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(file_name(0, "spool"));
    fs::write(&path, "busloom spool 2\nfuture").unwrap();
    let mut spool = Spool::open(dir.path(), 8192);
    spool.append(&documents(0..100));
    assert_eq!(drain(&mut spool).last(), documents(99..100).last());
    assert_eq!(fs::read_to_string(path).unwrap(), "busloom spool 2\nfuture");
}

#[test]
fn unwritable_directory_costs_only_what_came_meanwhile() {
    let dir = tempfile::tempdir().unwrap();
    let blocked = dir.path().join("spool");
    fs::write(&blocked, "").unwrap();
    let mut spool = Spool::open(&blocked, ROOMY);
    spool.append(&documents(0..3));
    fs::remove_file(&blocked).unwrap();
    spool.append(&documents(3..5));
    assert_eq!((drain(&mut spool), spool.stats().dropped), (documents(3..5), 3));
}

#[test]
fn full_disk_keeps_what_was_written_before() {
    let dir = tempfile::tempdir().unwrap();
    let mut spool = Spool::open(dir.path(), ROOMY);
    spool.append(&documents(0..2));
    spool.writing = Some(File::options().write(true).open("/dev/full").unwrap());
    spool.append(&documents(2..5));
    spool.append(&documents(5..6));
    assert_eq!(drain(&mut spool), [documents(0..2), documents(5..6)].concat());
    assert_eq!(spool.stats().dropped, 3);
}
