//! From a scenario's text to its cells.

use crate::cell::{Cell, CellReader, RunsOn};
use crate::limits;
use crate::matrix::{Matrix, Only};
use crate::problem::{Origin, Problem, Result, ScenarioError, unknown};
use crate::set::Setting;
use crate::source::Source;
use crate::substitute::{self, Substitution};
use crate::yaml::{self, Node, Value};

pub(crate) const KEYS: [&str; 14] = [
    "name", "about", "runs_on", "seed", "repeat", "timeout", "drives", "guest", "matrix",
    "exclude", "steps", "expect", "compare", "record",
];

/// Keys that speak of all cells at once, so that no value of the matrix can stand in them.
const SHARED_KEYS: [&str; 4] = ["name", "about", "matrix", "exclude"];

/// What a command line changes in a scenario.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Overrides {
    pub set: Vec<Setting>,
    pub only: Vec<Only>,
    pub seed: Option<u64>,
    pub on: Option<RunsOn>,
    /// The folder of a kept crash state.
    pub crash: Option<std::path::PathBuf>,
}

/// A scenario in which nothing wrong can be found without running it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Scenario {
    pub source: Source,
    pub name: String,
    pub about: Option<String>,
    /// Those that `exclude` and `--only` leave.
    pub cells: Vec<Cell>,
}

impl Scenario {
    /// Checks every scenario, and gives the first mistake of each if any is wrong. A scenario in
    /// which `--only` selects nothing is left out, but each `--only` must fit one of them.
    pub fn load_all(
        sources: Vec<Source>,
        overrides: &Overrides,
    ) -> std::result::Result<Vec<Self>, Vec<ScenarioError>> {
        let (mut scenarios, mut errors) = (Vec::<Self>::new(), Vec::new());
        let mut misses: Vec<_> =
            overrides.only.iter().map(|_| Miss::NoSuchKey(Vec::new())).collect();
        for source in sources {
            match Self::load(source, overrides, &mut misses) {
                Ok(new) => match scenarios.iter().find(|earlier| earlier.name == new.name) {
                    Some(earlier) => errors.push(new.name_clash(earlier)),
                    None => scenarios.push(new),
                },
                Err(error) => errors.push(error),
            }
        }
        scenarios.retain(|scenario| !scenario.cells.is_empty());
        if errors.is_empty() {
            errors.extend(misses.into_iter().zip(&overrides.only).filter_map(Miss::into_error));
        }
        if errors.is_empty() && scenarios.is_empty() {
            errors.push(ScenarioError::new("--only", "no cell has all of these values"));
        }
        if errors.is_empty() { Ok(scenarios) } else { Err(errors) }
    }

    fn name_clash(&self, earlier: &Self) -> ScenarioError {
        let (name, other) = (&self.name, earlier.source.argument().display());
        let message = format!("{other} is also named `{name}`, and results go by name");
        ScenarioError::new(self.source.argument().display(), message)
    }

    fn load(
        source: Source,
        overrides: &Overrides,
        misses: &mut [Miss],
    ) -> std::result::Result<Self, ScenarioError> {
        let locate = |problem| source.locate(problem);
        let mut body = read_root(&source, overrides).map_err(locate)?;
        let shared = take_shared(&mut body);
        let matrix = Matrix::read(shared.get("matrix")).map_err(locate)?;
        check_added_axes(&shared, &body).map_err(locate)?;
        let exclusions = shared.get("exclude").map_or(&[][..], Node::items);
        for (miss, only) in misses.iter_mut().zip(&overrides.only) {
            miss.update(only, &matrix);
        }
        let name = read_name(&shared, &source).map_err(locate)?;
        let about = shared.read("about").map_err(locate)?;
        let cells = read_cells(&source, &body, &matrix, exclusions, overrides)?;
        Ok(Self { source, name, about, cells })
    }
}

fn read_root(source: &Source, overrides: &Overrides) -> Result<Node> {
    let mut root = yaml::parse_file(source.text())?;
    if root.as_map().is_none() {
        let message = "a scenario needs the keys `drives` and `steps`; `smrlab init` writes one";
        return Err(Problem::new(message).at(&Origin::Line(1)));
    }
    overrides.set.iter().try_for_each(|setting| setting.apply(&mut root))?;
    match root.as_map().into_iter().flatten().find(|(key, _)| !KEYS.contains(&key.as_str())) {
        Some((key, entry)) => Err(Problem::new(unknown("key", key, &KEYS)).at(&entry.origin)),
        None => Ok(root),
    }
}

fn take_shared(root: &mut Node) -> Node {
    let mut shared = yaml::Map::new();
    if let Value::Map(map) = &mut root.value {
        shared.extend(SHARED_KEYS.iter().filter_map(|key| map.shift_remove_entry(*key)));
    }
    Node { value: Value::Map(shared), origin: root.origin.clone() }
}

fn read_name(shared: &Node, source: &Source) -> Result<String> {
    let Some(name) = shared.read::<String>("name")? else {
        return Ok(source
            .argument()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned());
    };
    if name.trim().is_empty() || name.contains("${{") {
        let message = "`name` needs a text that is the same for every cell";
        return Err(shared.toward("name").problem(message));
    }
    Ok(name)
}

/// A matrix key that `--set` adds and nothing uses is a slip in another key's name.
fn check_added_axes(shared: &Node, body: &Node) -> Result<()> {
    let axes = shared.get("matrix").and_then(Node::as_map).into_iter().flatten();
    let (added, own): (Vec<_>, Vec<_>) =
        axes.partition(|(_, entry)| matches!(entry.origin, Origin::Option(_)));
    let Some((key, entry)) = added.iter().find(|(key, _)| !substitute::mentions(body, key)) else {
        return Ok(());
    };
    let own: Vec<_> = own.iter().map(|(key, _)| key).collect();
    Err(Problem::new(unknown("matrix key", key, &own)).at(&entry.origin))
}

fn read_cells(
    source: &Source,
    body: &Node,
    matrix: &Matrix<'_>,
    exclusions: &[Node],
    overrides: &Overrides,
) -> std::result::Result<Vec<Cell>, ScenarioError> {
    let refuse = |node: &Node, message: String| Err(source.locate(node.problem(message)));
    let patterns: Result<Vec<_>> = exclusions.iter().map(|entry| matrix.exclusion(entry)).collect();
    let excluded = patterns.map_err(|problem| source.locate(problem))?;
    let mut kept =
        matrix.choices().filter(|it| !excluded.iter().any(|pattern| it.fits(pattern))).peekable();
    if let (None, Some(first)) = (kept.peek(), exclusions.first()) {
        return refuse(first, "`exclude` leaves no cell to run".to_owned());
    }
    let selection = matrix.selection(&overrides.only);
    let mut reader = CellReader::new(source.folder(), overrides);
    let (mut cells, mut runs, mut weight) = (Vec::new(), 0_u64, 0);
    for choice in kept.filter(|choice| choice.fits(&selection)) {
        let in_this_cell = |problem| {
            let mut error = source.locate(problem);
            error.notes.extend(choice.describe().map(|cell| format!("in the cell {cell}")));
            error
        };
        let tree = Substitution::apply(body, &choice).map_err(in_this_cell)?;
        let cell = reader.read(&tree, choice.params()).map_err(in_this_cell)?;
        runs = runs.saturating_add(cell.repeat);
        weight += tree.weight();
        if runs > limits::RUNS {
            let message = format!("a scenario may have at most {} runs", limits::RUNS);
            return refuse(tree.toward("repeat"), message);
        }
        if weight > limits::ALL_CELLS.as_usize() {
            return refuse(body, format!("the cells together pass {}", limits::ALL_CELLS));
        }
        cells.push(cell);
    }
    Ok(cells)
}

/// How far one `--only` is from fitting any scenario so far.
enum Miss {
    /// Holds the keys that there are.
    NoSuchKey(Vec<String>),
    NoSuchValue(Problem),
    Fits,
}

impl Miss {
    fn update(&mut self, only: &Only, matrix: &Matrix<'_>) {
        let keys = matrix.keys();
        match (&mut *self, matrix.labels_meant_by(only)) {
            (_, Ok(_)) => *self = Self::Fits,
            (Self::NoSuchKey(_), Err(problem)) if keys.contains(&only.axis()) => {
                *self = Self::NoSuchValue(problem);
            }
            (Self::NoSuchKey(known), Err(_)) => known.extend(keys.into_iter().map(str::to_owned)),
            _ => {}
        }
    }

    fn into_error((miss, only): (Self, &Only)) -> Option<ScenarioError> {
        let message = match miss {
            Self::NoSuchKey(known) => unknown("matrix key", only.axis(), &known),
            Self::NoSuchValue(problem) => problem.message,
            Self::Fits => return None,
        };
        Some(ScenarioError::new(only, message))
    }
}
