//! These tests check how the file watcher works together with boots and reloads.

use std::fs;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, UTIME_OMIT, utimensat};
use rustix::process::Signal;

use super::status_pointer;
use crate::support::*;

#[test]
fn a_port_that_a_boot_removed_comes_back_when_the_file_is_put_back() {
    // In the second case the files also change module `b`, so the boot applies only part of them.
    for other in ["", "status_at = 100"] {
        let original = module_m("", "") + &bare_module("b", "");
        let rack = Process::run(&original);
        let port_up = r#"port_up{module="m",port="scada"}"#;
        rack.configure(&(bare_module("m", "") + &bare_module("b", other)));
        rack.expect_cli("boot m", 0, "boot");
        assert_eq!(rack.metric(port_up), None);
        rack.configure(&original);
        rack.until_metric(port_up, 1);
    }
}

#[test]
fn touching_a_file_does_not_count_as_an_unfinished_write() {
    let rack = Process::run(&format!("watch = false\n{}", bare_module("a", "")));
    let time = |tv_nsec| Timespec { tv_sec: 0, tv_nsec };
    let times = Timestamps { last_access: time(UTIME_OMIT), last_modification: time(UTIME_NOW) };
    for (at, line) in [(100, "reload"), (200, "boot a")] {
        rack.configure(&format!(
            "watch = false\n{}",
            bare_module("a", &format!("status_at = {at}"))
        ));
        // This is what `touch -cm` does.
        utimensat(CWD, rack.path("rack.toml"), &times, AtFlags::empty()).unwrap();
        // This request gives the watcher time to see the change.
        rack.metric("modules");
        assert_eq!(rack.cli(line).0, 0);
        assert_eq!(status_pointer(&rack, "a"), at);
    }
}

#[test]
fn a_boot_does_not_read_a_file_that_is_being_written() {
    let rack = Process::run(&module_m("", ""));
    let text = fs::read_to_string(rack.path("rack.toml")).unwrap();
    let mut file = fs::File::create(rack.path("rack.toml")).unwrap();
    let before_the_ports = &text[..text.find("[modules.m.ports").unwrap()];
    file.write_all(before_the_ports.as_bytes()).unwrap();
    until("the watcher has seen the write", || rack.cli("reload --dry-run").0 != 0);
    rack.expect_cli("boot m", 0, "is still being written");
    rack.client().write(0, &[1]);
}

/// Runs `test` while two threads call `write` without pause.
fn while_writing(write: impl Fn(usize) + Sync, test: impl FnOnce()) {
    /// Stops the threads even if the test fails.
    struct StopWhenDropped<'a>(&'a AtomicBool);
    impl Drop for StopWhenDropped<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = StopWhenDropped(&stop);
        for _ in 0..2 {
            scope.spawn(|| (0..).take_while(|_| !stop.load(Relaxed)).for_each(&write));
        }
        test();
    });
}

#[test]
fn edits_are_applied_while_other_files_in_the_folder_are_written_without_pause() {
    // Each event is compared with every pattern, so with many the watcher is slower than the
    // writers and never finds its queue empty.
    let mut includes: Vec<_> = (0..20).map(|number| format!("*.{number}")).collect();
    includes.push("*/module.toml".into());
    for keeps_it_open in [true, false] {
        let rack = Process::run(&format!("include = {includes:?}\n{}", bare_module("a", "")));
        let output = fs::File::create(rack.path("output")).unwrap();
        let folder = rack.folder.path();
        let write = |count: usize| {
            if keeps_it_open {
                output.write_all_at(b"x", 0).unwrap();
            } else {
                let file = folder.join(format!("output-{}", count % 8));
                fs::write(&file, "x").unwrap();
                fs::remove_file(file).ok();
            }
        };
        while_writing(write, || {
            // The second edit is seen only if the new folder has been added to the watched ones.
            fs::create_dir(rack.path("more")).unwrap();
            for modules in [bare_module("b", ""), bare_module("b", "") + &bare_module("c", "")] {
                let count = rack.metric("modules").unwrap();
                fs::write(rack.path("more/module.toml"), modules).unwrap();
                rack.until_metric("modules", count + 1.0);
            }
        });
    }
}

#[test]
fn an_edit_is_applied_even_if_the_kernel_dropped_its_events() {
    let rack = Process::run(&bare_module("a", ""));
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    let files = ["one", "two"].map(|name| fs::File::create(rack.path(name)).unwrap());
    let mut modules = bare_module("a", "");
    for (count, name) in [(2, "b"), (3, "c")] {
        rack.signal(Signal::STOP);
        // The kernel would merge the events of a single file.
        for file in files.iter().cycle().take(2 * limit.trim().parse::<usize>().unwrap()) {
            file.write_all_at(b"x", 0).unwrap();
        }
        modules += &bare_module(name, "");
        rack.configure(&modules);
        rack.signal(Signal::CONT);
        rack.until_metric("modules", count);
    }
}

#[test]
fn a_configuration_file_that_never_settles_is_named_and_the_api_answers() {
    let rack = Process::run(&format!("include = ['*.inc']\n{}", bare_module("a", "")));
    let mut file = fs::File::create(rack.path("busy.inc")).unwrap();
    file.write_all(bare_module("b", "").as_bytes()).unwrap();
    until("the log names the file", || {
        file.write_all(b"\n").unwrap();
        assert_eq!(rack.metric("modules"), Some(1.0));
        rack.log().contains("busy.inc keeps changing")
    });
    drop(file);
    rack.until_metric("modules", 2);
}
