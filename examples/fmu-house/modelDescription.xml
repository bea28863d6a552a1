<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="house" instantiationToken="house">
  <ModelExchange modelIdentifier="house"/>
  <UnitDefinitions>
    <Unit name="degC"><BaseUnit K="1" offset="273.15"/></Unit>
    <Unit name="W"><BaseUnit kg="1" m="2" s="-3"/></Unit>
    <Unit name="W/m2"><BaseUnit kg="1" s="-3"/></Unit>
    <Unit name="K/W"><BaseUnit kg="-1" m="-2" s="3" K="1"/></Unit>
    <Unit name="J/K"><BaseUnit kg="1" m="2" s="-2" K="-1"/></Unit>
    <Unit name="m2"><BaseUnit m="2"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="T_int" valueReference="1" causality="output" unit="degC" description="The room's temperature"/>
    <Float64 name="Tw" valueReference="2" unit="degC" description="The wall's temperature"/>
    <Float64 name="der(T_int)" valueReference="3" derivative="1"/>
    <Float64 name="der(Tw)" valueReference="4" derivative="2"/>
    <Float64 name="T_ext" valueReference="5" causality="input" start="0" unit="degC" description="The temperature outside"/>
    <Float64 name="P_hea" valueReference="6" causality="input" start="0" unit="W" description="The heater's power"/>
    <Float64 name="I_sol" valueReference="7" causality="input" start="0" unit="W/m2" description="The sunshine"/>
    <Float64 name="Ro" valueReference="8" causality="parameter" variability="fixed" start="0.01" min="0.001" max="0.1" unit="K/W" description="Resistance from the wall to the outside"/>
    <Float64 name="Ri" valueReference="9" causality="parameter" variability="fixed" start="0.001" min="0.0005" max="0.02" unit="K/W" description="Resistance from the room to the wall"/>
    <Float64 name="Cw" valueReference="10" causality="parameter" variability="fixed" start="1e7" min="1e6" max="1e8" unit="J/K" description="Heat capacity of the wall"/>
    <Float64 name="Ci" valueReference="11" causality="parameter" variability="fixed" start="1e6" min="5e5" max="1e7" unit="J/K" description="Heat capacity of the room"/>
    <Float64 name="Ai" valueReference="12" causality="parameter" variability="fixed" start="0" min="0" max="10" unit="m2" description="Area that lets the sun in"/>
    <Float64 name="Ti0" valueReference="13" causality="parameter" variability="fixed" start="20" min="0" max="40" unit="degC" description="The room's first temperature"/>
    <Float64 name="Tw0" valueReference="14" causality="parameter" variability="fixed" start="20" min="0" max="40" unit="degC" description="The wall's first temperature"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="1" dependencies="1"/>
    <ContinuousStateDerivative valueReference="3"/>
    <ContinuousStateDerivative valueReference="4"/>
    <InitialUnknown valueReference="1"/>
    <InitialUnknown valueReference="2"/>
    <InitialUnknown valueReference="3"/>
    <InitialUnknown valueReference="4"/>
  </ModelStructure>
</fmiModelDescription>
