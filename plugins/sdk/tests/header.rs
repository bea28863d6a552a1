//! Holds `swarmfit.h` and the Rust types together: the C compiler checks what Rust has laid out.

use std::ffi::{c_char, c_int, c_void};
use std::mem::offset_of;
use std::path::Path;
use std::process::Command;
use swarmfit_plugin::abi::*;

/// How C spells a type.
trait InC {
    fn in_c() -> String;
}

macro_rules! plain_types {
    ($($rust:ty => $c:literal),*) => {$(
        impl InC for $rust {
            fn in_c() -> String {
                $c.into()
            }
        }
    )*};
}

plain_types!(() => "void", c_void => "void", c_char => "char", c_int => "int", usize => "size_t", f64 => "double");
plain_types!(Setup => "swarmfit_setup", Call => "swarmfit_call");

impl<T: InC> InC for *mut T {
    fn in_c() -> String {
        format!("{} *", T::in_c())
    }
}

impl<T: InC> InC for *const T {
    fn in_c() -> String {
        format!("{} const *", T::in_c())
    }
}

macro_rules! function_types {
    ($(($($argument:ident),*)),*) => {$(
        impl<R: InC, $($argument: InC),*> InC for unsafe extern "C" fn($($argument),*) -> R {
            fn in_c() -> String {
                let arguments: Vec<String> = vec![$($argument::in_c()),*];
                format!("{} (*)({})", R::in_c(), if arguments.is_empty() { "void".into() } else { arguments.join(", ") })
            }
        }
    )*};
}

function_types!((), (A), (A, B), (A, B, C), (A, B, C, D), (A, B, C, D, E));

fn has_type<T: InC>(expression: &str) -> String {
    format!("_Generic({expression}, {}: 1, default: 0)", T::in_c())
}

fn field<S: InC, T: InC>(name: &str, offset: usize, _: fn(S) -> T) -> String {
    let has_type = has_type::<T>(&format!("(({} *)0)->{name}", S::in_c()));
    format!("offsetof({}, {name}) == {offset} && {has_type}", S::in_c())
}

/// The pattern has no `..`, so a field that is not listed here does not compile.
macro_rules! layout {
    ($type:ident: $($name:ident),*) => {{
        let _ = |$type { $($name: _),* }: $type| ();
        let size = format!("sizeof({}) == {}", $type::in_c(), size_of::<$type>());
        [size, $(field(stringify!($name), offset_of!($type, $name), |all: $type| all.$name)),*]
    }};
}

macro_rules! constants {
    ($($name:ident),*) => { [$(format!("SWARMFIT_{} == {}", stringify!($name), $name)),*] };
}

#[test]
fn the_header_declares_what_rust_does() {
    let mut claims = vec![
        has_type::<Query>("swarmfit_abi_version"),
        has_type::<Query>("swarmfit_thread_safe"),
        has_type::<Query>("swarmfit_has_derivatives"),
        has_type::<Create>("swarmfit_create"),
        has_type::<Evaluate>("swarmfit_evaluate"),
        has_type::<Destroy>("swarmfit_destroy"),
    ];
    claims.extend(constants!(ABI_VERSION, OK, FAILED, MISMATCH, PARAMETER, CONDITION, COLUMN, OUTPUT));
    claims.extend(layout!(Setup: size, host, parameter_count, experiment_count, find, parameter_name, option, text_option, fail));
    claims.extend(layout!(Call: size, host, experiment, rows, value_count, column_count, values, columns, number, curve, fail, wanted_count, wanted, derivative));
    let asserts: Vec<_> =
        claims.iter().map(|claim| format!("_Static_assert({claim}, \"{claim}\");\n")).collect();
    let source = Path::new(env!("CARGO_TARGET_TMPDIR")).join("header.c");
    std::fs::write(&source, format!("#include \"swarmfit.h\"\n{}", asserts.concat())).unwrap();

    let flags = ["-std=c11", "-pedantic", "-Wall", "-Werror", "-fsyntax-only", "-I../include"];
    let compiler = Command::new("cc").args(flags).arg(&source).output().unwrap();
    assert!(compiler.status.success(), "{}", String::from_utf8_lossy(&compiler.stderr));
}
