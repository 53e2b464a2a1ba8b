package shop;

interface IShop {
    enum Size { SMALL, LARGE, HUGE }

    union Payment { int cash; String card; }

    parcelable Order {
        String item;
        Size size;
        int quantity = 1;
        @nullable IBinder customer;
    }

    Order[] confirm(in Order[] orders, int copies);
    void pay(in Payment payment);
    void refund(String item);
}
