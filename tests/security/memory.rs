//! What is left of a key in the daemon's memory.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
};

use aucd_api::GetQuintetsRequest;
use aucd_rig::{Daemon, Workdir};

use crate::support::{card::*, ledger::Ledger};

/// Counts the copies of K and OPc in either order of octets, since Milenage holds OPc as a number.
fn copies_in(daemon: &Daemon) -> usize {
    let keys = [K, OPC].map(|key| u128::from_str_radix(key, 16).unwrap());
    let forms = keys.map(|key| [key.to_be_bytes(), key.to_le_bytes()]).concat();
    let process = format!("/proc/{}", daemon.process.id());
    let memory = File::open(format!("{process}/mem")).expect("only root can read it");
    let mut piece = vec![0; 4 << 20];
    let mut copies = 0;
    for region in fs::read_to_string(format!("{process}/smaps"))
        .unwrap()
        .lines()
        .filter(|line| line.contains(" rw-p "))
    {
        let (start, end) = region.split(' ').next().unwrap().split_once('-').unwrap();
        let [start, end] = [start, end].map(|address| u64::from_str_radix(address, 16).unwrap());
        // The pieces overlap, so that no key is cut in two.
        for at in (start..end).step_by(piece.len() - 16) {
            let length = piece.len().min((end - at) as usize);
            let length = memory.read_at(&mut piece[..length], at).unwrap_or(0);
            let read = &piece[..length];
            if read != &ZEROS[..length] {
                copies += forms
                    .iter()
                    .map(|form| memchr::memmem::find_iter(read, form).count())
                    .sum::<usize>();
            }
        }
    }
    copies
}

/// Pieces that equal this are not searched. Most of what the allocator reserves is never used.
static ZEROS: [u8; 4 << 20] = [0; 4 << 20];

/// Counts the copies after each operation that decrypts a key.
pub async fn copies_after_use(workdir: &Workdir) -> Vec<usize> {
    let daemon = daemon_with_card(workdir);
    let mut copies = vec![copies_in(&daemon)];
    let issued = quintets(&daemon).await;
    copies.push(copies_in(&daemon));
    let sync_failure = challenge(&mut usim_at(1 << 40), &issued[0]).err();
    let resynchronised =
        ask(&daemon.channel(), GetQuintetsRequest { sync_failure, ..request() }).await;
    challenge(&mut usim_at(1 << 40), &resynchronised.unwrap().quintets[0]).unwrap();
    copies.push(copies_in(&daemon));
    let diagnose = format!("diagnose {IMSI} --rand {0} --autn {0}", "00".repeat(16));
    for command in [format!("vectors {IMSI} --kind eps --plmn 001-01"), diagnose] {
        daemon.aucd(&command).ok();
        copies.push(copies_in(&daemon));
    }
    Ledger::provision(&daemon, 100).gsup(&daemon, 16, 0.2).await.unwrap();
    copies.push(copies_in(&daemon));
    copies
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs root"]
async fn an_idle_daemon_holds_neither_k_nor_opc() {
    assert_eq!(copies_after_use(&workdir()).await, [0; 6]);
}
