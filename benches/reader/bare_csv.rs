//! The yardstick of benches/reader.py: the `csv` crate, parsing a file to columns of numbers.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut reader = csv::Reader::from_path(std::env::args().nth(1).ok_or("name a CSV file")?)?;
    let mut columns = vec![Vec::<f64>::new(); reader.headers()?.len()];
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record)? {
        for (column, cell) in columns.iter_mut().zip(&record) {
            column.push(cell.parse()?);
        }
    }
    println!("{}", std::hint::black_box(columns)[0].len());
    Ok(())
}
