//! Works out which paths can affect the configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The paths at which a change can affect the configuration.
#[derive(Default, PartialEq)]
pub struct WatchedPaths {
    /// The folders that the operating system is asked to watch.
    pub folders: BTreeSet<PathBuf>,
    /// The files, and the links and folders on the way to them.
    paths: BTreeSet<PathBuf>,
    /// Patterns for the files that an include would match if they were created.
    file_patterns: Vec<glob::Pattern>,
    /// Patterns for the folders on the way to those files.
    folder_patterns: Vec<glob::Pattern>,
}

/// The version of each watched path that exists.
pub type FileVersions = BTreeMap<PathBuf, FileVersion>;

/// What tells one version of a file or folder from the next.
#[derive(PartialEq)]
pub struct FileVersion {
    inode: u64,
    /// The size, and the time of the last change in seconds and nanoseconds. It is left out for a
    /// folder, where it changes with every file that is made there.
    content: Option<(u64, i64, i64)>,
}

impl WatchedPaths {
    /// Finds the paths for a main file, the files that were read, and the include patterns. It
    /// looks at the file system, so it blocks.
    pub fn of(main: &Path, files: &[PathBuf], includes: &[PathBuf]) -> Self {
        let mut watched = Self::default();
        let main = std::path::absolute(main).unwrap_or_else(|_| main.to_owned());
        for file in files {
            watched.add(file, MAX_LINKS);
        }
        watched.add(&main, MAX_LINKS);
        for include in includes {
            // Each level of the pattern is watched, so that a new folder is noticed in its parent.
            for step in include.ancestors().take_while(|step| !main.starts_with(step)) {
                watched.add_pattern(step, step != include);
            }
        }
        watched
    }

    /// Watches for the last part of `pattern` in each existing folder that the rest of it matches.
    fn add_pattern(&mut self, pattern: &Path, is_for_folders: bool) {
        let Some((parent, name)) = pattern.parent().zip(pattern.file_name()) else { return };
        let matches = glob::glob(&parent.to_string_lossy()).into_iter().flatten().flatten();
        // The parent is also tried as it is, because a real folder can have `[` or `*` in its name.
        for folder in matches.chain([parent.to_owned()]) {
            let Ok(folder) = folder.canonicalize() else { continue };
            if !folder.is_dir() {
                continue;
            }
            let escaped = glob::Pattern::escape(&folder.to_string_lossy());
            if let Ok(pattern) =
                glob::Pattern::new(&format!("{escaped}/{}", name.to_string_lossy()))
            {
                if is_for_folders {
                    self.folder_patterns.push(pattern);
                } else {
                    self.file_patterns.push(pattern);
                }
            }
            self.folders.insert(folder);
        }
    }

    /// Watches `file`, its folder, and each symbolic link on the way to it. Replacing any of them
    /// changes what is read.
    fn add(&mut self, file: &Path, links_left: usize) {
        for (depth, step) in file.ancestors().enumerate() {
            let Some((Ok(folder), name)) =
                step.parent().map(Path::canonicalize).zip(step.file_name())
            else {
                continue;
            };
            let target = step.read_link().ok().filter(|_| links_left > 0);
            // Depth 0 is the file itself, and depth 1 is its folder.
            if depth <= 1 || target.is_some() {
                self.paths.insert(folder.join(name));
                self.folders.insert(folder.clone());
            }
            if let Some((target, rest)) = target.zip(file.strip_prefix(step).ok()) {
                self.add(
                    &folder.join(target).join(rest).components().collect::<PathBuf>(),
                    links_left - 1,
                );
            }
        }
    }

    /// Whether a change at `path` can affect the configuration.
    pub fn is_relevant(&self, path: &Path) -> bool {
        let options = glob::MatchOptions {
            require_literal_separator: true,
            require_literal_leading_dot: true,
            case_sensitive: true,
        };
        let matches = |pattern: &glob::Pattern| pattern.matches_path_with(path, options);
        // The `*` of `*/module.toml` also matches a log file, whose writes must not count.
        let is_or_was_folder = || self.folders.contains(path) || path.is_dir();
        self.paths.contains(path)
            || self.file_patterns.iter().any(matches)
            || (self.folder_patterns.iter().any(matches) && is_or_was_folder())
    }

    /// Looks at every relevant path. The result differs after any change to the configuration, but
    /// not after a change to another file in the same folders.
    pub fn versions(&self) -> FileVersions {
        let entries = self.folders.iter().flat_map(std::fs::read_dir).flatten().flatten();
        let relevant = entries.map(|entry| entry.path()).filter(|path| self.is_relevant(path));
        let versions = relevant.filter_map(|path| {
            let found = path.symlink_metadata().ok()?;
            let content = (found.len(), found.ctime(), found.ctime_nsec());
            Some((
                path,
                FileVersion { inode: found.ino(), content: found.is_file().then_some(content) },
            ))
        });
        versions.collect()
    }
}

/// How many symbolic links are followed to a file. A Kubernetes ConfigMap needs two.
const MAX_LINKS: usize = 4;

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn only_the_configuration_and_the_way_to_it_count_as_changes() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().canonicalize().unwrap().join(name);
        fs::create_dir(path("a")).unwrap();
        let watched = WatchedPaths::of(&path("rack.toml"), &[], &[path("*/module.toml")]);
        for (name, counts) in [
            ("rack.toml", true),
            ("output.log", false),
            ("a/module.toml", true),
            ("a/output.log", false),
        ] {
            for content in ["new", "changed"] {
                let before = watched.versions();
                fs::write(path(name), content).unwrap();
                assert_eq!(watched.versions() != before, counts, "{name}");
                assert_eq!(watched.is_relevant(&path(name)), counts, "{name}");
            }
        }
        fs::create_dir(path("b")).unwrap();
        assert!(watched.is_relevant(&path("b")));
        fs::rename(path("a"), path(".a")).unwrap();
        assert!(watched.is_relevant(&path("a")));
    }
}
