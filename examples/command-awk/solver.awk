# A stand-in for your solver: a mass on a damped spring. It reads `name = value` lines and
# writes result.csv, on time steps of its own.

$2 == "=" { input[$1] = $3 }

END {
    step = 0.001
    position = input["position"]
    print "t [s],x [m]" > "result.csv"
    for (i = 0; i * step <= input["duration"]; i++) {
        if (i % 10 == 0) printf "%.3f,%.15g\n", i * step, position > "result.csv"
        position += step / 2 * speed
        speed -= step * (input["stiffness"] * position + input["damping"] * speed) / input["mass"]
        position += step / 2 * speed
    }
}
