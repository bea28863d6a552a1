// A stand-in for your solver, for the script host of Windows: a mass on a damped spring. It reads
// `name = value` lines and writes result.csv, on time steps of its own.

var files = new ActiveXObject("Scripting.FileSystemObject");
var source = files.OpenTextFile(WScript.Arguments(0)), input = {};
while (!source.AtEndOfStream) {
    var words = source.ReadLine().split(" = ");
    input[words[0]] = parseFloat(words[1]);
}

var step = 0.001, position = input.position, speed = 0;
var rows = ["t [s],x [m]"];
for (var i = 0; i * step <= input.duration; i++) {
    if (i % 10 == 0) rows.push(i * step + "," + position);
    position += step / 2 * speed;
    speed -= step * (input.stiffness * position + input.damping * speed) / input.mass;
    position += step / 2 * speed;
}
var result = files.CreateTextFile("result.csv");
result.WriteLine(rows.join("\n"));
result.Close();
