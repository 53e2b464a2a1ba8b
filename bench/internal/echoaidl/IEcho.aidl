package gobinder.bench;

interface IEcho {
    byte[] echo(in byte[] data);
}
