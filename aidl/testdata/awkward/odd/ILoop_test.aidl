package odd;

interface ILoop {
    odd.loop.Node first(in odd.loop.back.Node node);
}
