//! Text that stays text in LaTeX, and that pdflatex can set with no package.

use super::text;

/// The letters beyond ASCII that the default fonts have.
const ACCENTED: &str =
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĆćČčĎďĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŤťŮůŰűŸŹźŻżŽž";
const SCRIPT_SIGNS: &str = "0123456789+-()";
const RAISED: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾";
const LOWERED: &str = "₀₁₂₃₄₅₆₇₈₉₊₋₍₎";
/// Each letter, followed by what gives it in a formula. Some capitals of Greek are Latin ones, and the signs
/// for micro, ohm, ångström, kelvin and increment have letters of their own.
const SYMBOLS: &str = r"α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu µ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi
    ω\omega Γ\Gamma Δ\Delta ∆\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega Ω\Omega
    ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX K\mathrm{K} Å\mbox{\AA} °{}^\circ º{}^\circ ℃{}^\circ\mathrm{C}
    ℉{}^\circ\mathrm{F} ·\cdot ⋅\cdot ×\times ÷\div −- ±\pm ∞\infty √\surd ∂\partial ≤\leq ≥\geq ≈\approx ′{}' ″{}''
    ℓ\ell ½\frac12 ‰\mbox{\textperthousand} –\mbox{--} —\mbox{---} …\ldots << >> ||";

pub fn escaped(text: &str) -> String {
    let sign = |script: &str, letter| script.chars().zip(SCRIPT_SIGNS.chars()).find(|pair| pair.0 == letter);
    let letter = |letter: char| {
        if let Some(symbol) = SYMBOLS.split_whitespace().find_map(|entry| entry.strip_prefix(letter)) {
            return format!(r"\ensuremath{{{symbol}}}");
        }
        match (letter, sign(RAISED, letter), sign(LOWERED, letter)) {
            (_, Some((_, sign)), _) => format!(r"\ensuremath{{{{}}^{{{sign}}}}}"),
            (_, _, Some((_, sign))) => format!(r"\ensuremath{{{{}}_{{{sign}}}}}"),
            ('&' | '%' | '$' | '#' | '_' | '{' | '}', ..) => format!(r"\{letter}"),
            ('\\', ..) => r"\textbackslash{}".to_owned(),
            ('~', ..) => r"\textasciitilde{}".to_owned(),
            ('^', ..) => r"\textasciicircum{}".to_owned(),
            _ if letter.is_whitespace() => " ".to_owned(),
            _ if letter.is_ascii() || ACCENTED.contains(letter) => letter.to_string(),
            _ => format!("[U+{:04X}]", u32::from(letter)),
        }
    };
    text::one_line(text, 200).chars().map(letter).collect()
}

/// A number as [`crate::display`] writes it.
pub fn math(number: &str) -> String {
    match number.split_once('e') {
        Some((mantissa, power)) => format!("${mantissa} \\times 10^{{{power}}}$"),
        None => format!("${number}$"),
    }
}
