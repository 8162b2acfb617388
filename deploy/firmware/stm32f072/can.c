#include "can.h"

#include "design.h"
#include "gpio.h"

#define CAN_FUNCTION 4u
#define MAILBOXES 3u
#define QUANTA 16u /* in a bit: 1 + 13 + 2, which samples at 87.5 % */
#define STALE_MS 100u

#if CLOCK_HZ % (QUANTA * BITRATE) || BITRATE > 1000000 || BITRATE < 125000
#error "BITRATE must be 125000, 250000, 500000 or 1000000"
#endif

/* Each counter has one writer, so no lock is needed. */
typedef struct {
    can_frame frames[CAN_QUEUE];
    volatile uint32_t added, taken;
} queue;

static queue received, unsent;
static uint32_t moved_ms;

static void add(queue *q, const can_frame *frame)
{
    if (q->added - q->taken < CAN_QUEUE) {
        q->frames[q->added % CAN_QUEUE] = *frame;
        __asm__ volatile("" ::: "memory");
        q->added++;
    }
}

static bool take(queue *q, can_frame *frame)
{
    if (q->added == q->taken) {
        return false;
    }
    __asm__ volatile("" ::: "memory");
    *frame = q->frames[q->taken % CAN_QUEUE];
    __asm__ volatile("" ::: "memory");
    q->taken++;
    return true;
}

void can_init(uint16_t id)
{
    gpio_alternate(GPIOA, 11, CAN_FUNCTION);
    gpio_alternate(GPIOA, 12, CAN_FUNCTION);
    CAN_MCR = CAN_MCR_INRQ;
    while (!(CAN_MSR & CAN_MSR_INAK)) {
    }
    CAN_BTR = CAN_BTR_SJW(2u - 1) | CAN_BTR_TS2(2u - 1) | CAN_BTR_TS1(13u - 1) |
              CAN_BTR_BRP(CLOCK_HZ / (QUANTA * BITRATE) - 1);

    CAN_FMR |= CAN_FMR_FINIT;
    CAN_FS1R = 1; /* bank 0 is one identifier and its mask */
    CAN_F0R1 = CAN_TIR_STID((uint32_t)id);
    CAN_F0R2 = CAN_TIR_STID(0x7FFu) | CAN_TIR_IDE | CAN_TIR_RTR;
    CAN_FA1R = 1;
    CAN_FMR &= ~CAN_FMR_FINIT;

    CAN_IER = CAN_IER_FMPIE0;
    NVIC_ISER = BIT(CAN_IRQ);
    /* Send in order, as a Status must follow its Flows, and come back from bus-off. */
    CAN_MCR = CAN_MCR_TXFP | CAN_MCR_ABOM;
}

void on_can(void)
{
    while (CAN_RF0R & CAN_RF0R_FMP0(3u)) {
        can_frame frame = {(uint16_t)(CAN_RI0R >> 21), CAN_RDT0R & 15,
                           {.words = {CAN_RDL0R, CAN_RDH0R}}};
        CAN_RF0R = CAN_RF0R_RFOM0;
        add(&received, &frame);
        while (CAN_RF0R & CAN_RF0R_RFOM0) {
        }
    }
}

bool can_read(can_frame *frame)
{
    return take(&received, frame);
}

void can_send(uint16_t id, const uint8_t *data)
{
    can_frame frame = {.id = id, .length = sizeof frame.data};
    for (uint32_t i = 0; i < frame.length; i++) {
        frame.data.bytes[i] = data[i];
    }
    add(&unsent, &frame);
}

void can_flush(uint32_t now_ms)
{
    const uint32_t all_empty = 7 * CAN_TSR_TME0, status = CAN_TSR;
    if ((status & all_empty) == all_empty) {
        moved_ms = now_ms;
    } else if (now_ms - moved_ms >= STALE_MS) {
        /* The bus is down. The daemon estimates lost Flows, and would count late ones again. */
        CAN_TSR = CAN_TSR_ABRQ0 | CAN_TSR_ABRQ0 << 8 | CAN_TSR_ABRQ0 << 16;
        unsent.taken = unsent.added;
        moved_ms = now_ms;
        return;
    }
    can_frame frame;
    for (uint32_t box = 0; box < MAILBOXES; box++) {
        if (status & CAN_TSR_TME0 << box && take(&unsent, &frame)) {
            CAN_TDTR(box) = frame.length;
            CAN_TDLR(box) = frame.data.words[0];
            CAN_TDHR(box) = frame.data.words[1];
            CAN_TIR(box) = CAN_TIR_STID((uint32_t)frame.id) | CAN_TIR_TXRQ;
        }
    }
}
