//! Parameters for modules that are built into the kernel, which takes them on its command line.

use crate::Kernel;
use crate::modules::{Catalog, canonical};

/// An option such as `loop.max_part=7` for each parameter in `asked` whose module is built in.
pub(crate) fn kernel_options(kernel: &Kernel, asked: &[String]) -> Vec<String> {
    let built_in = Catalog::built_in(kernel);
    let mut options = Vec::new();
    for (name, parameters) in asked.iter().filter_map(|module| module.split_once(' ')) {
        let name = canonical(name);
        if built_in.contains(&name) {
            options.extend(words(parameters).map(|parameter| format!("{name}.{parameter}")));
        }
    }
    options
}

/// Splits as the kernel does: at spaces outside double quotes.
fn words(parameters: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    parameters.split(move |character| {
        is_quoted ^= character == '"';
        character == ' ' && !is_quoted
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modules::tests::kernel_tree;

    #[test]
    fn only_a_built_in_modules_parameters_go_on_the_command_line() {
        let tree = kernel_tree();
        let asked =
            ["somefs a=1", "sum32", r#"virtio-pci flag text="two words""#].map(String::from);
        assert_eq!(
            kernel_options(&Kernel::at(tree.path()).unwrap(), &asked),
            ["virtio_pci.flag", r#"virtio_pci.text="two words""#]
        );
    }
}
