package shop;

interface IShop {
    enum Size { SMALL, LARGE }

    union Payment { int cash; }

    parcelable Order {
        String item;
        Size size;
    }

    Order[] confirm(in Order[] orders, int copies);
    void pay(in Payment payment);
}
