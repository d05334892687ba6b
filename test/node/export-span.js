// Exports one span with each OTLP exporter, which the environment configures,
// and prints their errors.
import { OTLPTraceExporter as OverGRPC } from '@opentelemetry/exporter-trace-otlp-grpc';
import { OTLPTraceExporter as OverHTTP } from '@opentelemetry/exporter-trace-otlp-proto';
import { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider } from '@opentelemetry/sdk-trace';

const memory = new InMemorySpanExporter();
const provider = new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter: memory })] });
provider.getTracer('test').startSpan('checkout').end();
await provider.forceFlush();

const errors = {};
for (const [name, exporter] of Object.entries({ http: new OverHTTP(), grpc: new OverGRPC() })) {
  const { error } = await new Promise((resolve) => exporter.export(memory.getFinishedSpans(), resolve));
  if (error) errors[name] = { code: error.code, message: error.message };
  await exporter.shutdown();
}
console.log(JSON.stringify(errors));
