<?xml version="1.0" encoding="UTF-8"?>
<SpaceSystem name="SAT" xmlns="http://www.omg.org/spec/XTCE/20180204">
  <TelemetryMetaData>
    <ParameterTypeSet>
      <IntegerParameterType name="u16" signed="false"><IntegerDataEncoding sizeInBits="16"/></IntegerParameterType>
      <IntegerParameterType name="u64" signed="false" sizeInBits="64"><IntegerDataEncoding sizeInBits="64"/></IntegerParameterType>
      <FloatParameterType name="f32" sizeInBits="32"><FloatDataEncoding sizeInBits="32"/></FloatParameterType>
      <FloatParameterType name="celsius" sizeInBits="64">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator><Term coefficient="20" exponent="0"/><Term coefficient="0.25" exponent="1"/></PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <AggregateParameterType name="vector">
        <MemberList><Member name="x" typeRef="f32"/><Member name="y" typeRef="f32"/><Member name="z" typeRef="f32"/></MemberList>
      </AggregateParameterType>
    </ParameterTypeSet>
    <ParameterSet>
      <Parameter name="id" parameterTypeRef="u16"/>
      <Parameter name="count" parameterTypeRef="u16"/>
      <Parameter name="length" parameterTypeRef="u16"/>
      <Parameter name="unix_ms" parameterTypeRef="u64"/>
      <Parameter name="temperature" parameterTypeRef="celsius"/>
      <Parameter name="mag" parameterTypeRef="vector"/>
    </ParameterSet>
    <ContainerSet>
      <SequenceContainer name="Adcs">
        <EntryList>
          <ParameterRefEntry parameterRef="id"/>
          <ParameterRefEntry parameterRef="count"/>
          <ParameterRefEntry parameterRef="length"/>
          <ParameterRefEntry parameterRef="unix_ms"/>
          <ParameterRefEntry parameterRef="temperature"/>
          <ParameterRefEntry parameterRef="mag"/>
        </EntryList>
      </SequenceContainer>
    </ContainerSet>
  </TelemetryMetaData>
  <CommandMetaData>
    <ArgumentTypeSet>
      <IntegerArgumentType name="i16"><IntegerDataEncoding sizeInBits="16" encoding="twosComplement"/></IntegerArgumentType>
      <FloatArgumentType name="f32" sizeInBits="32"><FloatDataEncoding sizeInBits="32"/></FloatArgumentType>
      <FloatArgumentType name="f64" sizeInBits="64"><FloatDataEncoding sizeInBits="64"/></FloatArgumentType>
      <AggregateArgumentType name="pair">
        <MemberList><Member name="x" typeRef="f32"/><Member name="y" typeRef="f32"/></MemberList>
      </AggregateArgumentType>
      <ArrayArgumentType name="row" arrayTypeRef="f64">
        <DimensionList>
          <Dimension>
            <StartingIndex><FixedValue>0</FixedValue></StartingIndex><EndingIndex><FixedValue>2</FixedValue></EndingIndex>
          </Dimension>
        </DimensionList>
      </ArrayArgumentType>
    </ArgumentTypeSet>
    <MetaCommandSet>
      <MetaCommand name="SET">
        <ArgumentList>
          <Argument name="gain" argumentTypeRef="i16"/>
          <Argument name="bias" argumentTypeRef="pair"/>
          <Argument name="scale" argumentTypeRef="row"/>
        </ArgumentList>
        <CommandContainer name="SET">
          <EntryList>
            <ArgumentRefEntry argumentRef="gain"/>
            <ArgumentRefEntry argumentRef="bias"/>
            <ArgumentRefEntry argumentRef="scale"/>
          </EntryList>
        </CommandContainer>
      </MetaCommand>
    </MetaCommandSet>
  </CommandMetaData>
</SpaceSystem>
