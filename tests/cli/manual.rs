//! The README and the manual: their links and their commands. Each tutorial is tested with its topic.

use crate::support::{BINARY, Folder, Running, checkout, csv, files, grid};
use std::fs;
use std::path::Path;

/// What a link writes after `#` for this heading.
fn anchor(heading: &str) -> String {
    let kept = heading.trim().chars().filter(|&letter| letter.is_alphanumeric() || " -_".contains(letter));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_its_heading() {
    for page in files(&checkout("docs"), ".md").into_iter().chain([checkout("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines()
                    .any(|line| line.starts_with('#') && anchor(line.trim_start_matches('#')) == heading)
            };
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}

/// Runs the lines of a page's `sh` blocks that call swarmfit, and says how many there are.
pub fn follow(page: &Path, folder: &Folder) -> usize {
    let text = fs::read_to_string(page).unwrap();
    let blocks = text.split("```sh\n").skip(1).filter_map(|block| block.split("```").next());
    let commands: Vec<_> = blocks.flat_map(str::lines).filter(|line| line.starts_with("swarmfit ")).collect();
    for command in &commands {
        let script = format!("swarmfit() {{ {BINARY:?} \"$@\"; }}\n{command}");
        let ended = Running::start(folder.program("sh").args(["-c", &script])).wait();
        assert_eq!(ended.status, Some(0), "{}: {command}\n{}", page.display(), ended.stderr);
    }
    commands.len()
}

fn copy(folder: &Folder, from: &str, to: &str) {
    folder.write(to, fs::read(checkout(from)).unwrap());
}

#[test]
#[ignore = "spends whole budgets, which is slow in a debug build"]
fn the_commands_of_the_readme_work() {
    let folder = Folder::new();
    for rate in [5, 10, 20] {
        copy(&folder, &format!("examples/tga/data/synthetic-{rate}K.csv"), &format!("run_{rate}K.csv"));
    }
    folder.write("data.csv", csv("x,y", grid(0.0, 1.0, 9), |x| format!("{:.2}", 2.0 * (-0.3 * x).exp())));
    assert!(follow(&checkout("README.md"), &folder) >= 3);
    assert!(folder.read("fit-001/report.html").contains("<svg"));
    assert!(folder.read("fit/runs/project-001/report.html").contains("<svg"));
}

/// The files and the runs that the pages speak of, for a small synthetic mass loss.
fn readers_folder() -> Folder {
    let folder = Folder::new();
    let row = |time: f64| {
        let (kelvin, noise) = (500.0 + time / 6.0, |phase: f64| (time * phase).sin());
        let lost = 1.0 / (1.0 + ((600.0 - kelvin) / 12.0).exp());
        let rate = lost * (1.0 - lost) / 72.0;
        format!("{kelvin},{},{}", 1.0 - lost + 0.02 * noise(0.77), rate + 1e-4 * noise(1.31))
    };
    let project = r#"model.lua = "scripts/kinetics.lua"
        experiments = [{ file = "data.csv" }]
        objectives = [{ name = "mass" }, { name = "rate" }]
        stop.evaluations = 600
        [parameters]
        A1 = { min = 1e2, max = 1e22, scale = "log" }
        E1 = { min = 50, max = 300 }
        n1 = { min = 0.5, max = 5 }
        c1 = 1
        density = 1200"#;
    folder
        .write("project.toml", project)
        .write("data.csv", csv("time,temperature,mass,rate", grid(0.0, 40.0, 30), row))
        .write("new.toml", "experiments = [{ file = \"data.csv\" }]")
        .write("case.in.template", "{{ E1 }}");
    let knapsack = ["examples/knapsack/project.toml", "examples/knapsack/knapsack.lua"];
    let doses = ["examples/doses/project.toml", "examples/doses/patients.csv"];
    for file in ["scripts/kinetics.lua", "scripts/fds-matl.template"].iter().chain(&knapsack).chain(&doses) {
        copy(&folder, file, file);
    }
    for file in files(&checkout("examples/petab"), "") {
        let name = format!("examples/petab/{}", file.file_name().unwrap().display());
        copy(&folder, &name, &name);
    }
    folder.run("runs/project-001", "");
    folder.run("runs/one-reaction", "--set parameters.n1=1");
    folder.run("runs/two-reactions", "");
    folder
}

#[test]
#[ignore = "spends whole budgets, which is slow in a debug build"]
fn the_commands_of_the_manual_work() {
    // These need a cluster, a compiler, Python or measurements, and are run by the tests of those topics.
    let elsewhere = ["cluster.md", "fmu.md", "material.md", "python.md"];
    let folder = readers_folder();
    let mut pages = files(&checkout("docs"), ".md");
    pages.retain(|page| page.parent() == Some(&checkout("docs")));
    pages.retain(|page| !elsewhere.iter().any(|name| page.ends_with(name)));
    pages.sort();
    assert!(pages.iter().map(|page| follow(page, &folder)).sum::<usize>() >= 15);
}
