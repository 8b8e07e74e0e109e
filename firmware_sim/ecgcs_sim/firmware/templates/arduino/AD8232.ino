// An AD8232 board to `ecgcs receive PORT`. A research tool, not a medical device.
// Wire OUTPUT to A0, LO+ to 10, LO- to 11, and the supply to 3.3 V and GND.
#include <ecgcs.h>
#include <ecgcs_serial.h>
#ifdef __AVR__
#include <avr/eeprom.h>
#endif

#if ECGCS_CHANNELS != 1 || ECGCS_ADC_BITS > 15
#error "This sketch reads one lead of up to 15 bits; export with --front-end ad8232"
#endif

const uint8_t ECG_PIN = A0, LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;
const uint8_t RING = 64;  // samples that can wait while a packet is coded and sent
const int16_t LEAD_OFF = -1;

static ecgcs_encoder encoder;
static ecgcs_serial line;
static volatile int16_t ring[RING];
static volatile uint8_t written, taken;
static volatile uint32_t lost;  // after all that is in the ring

static void sample() {
  if (lost || (uint8_t)(written - taken) == RING) {
    lost = lost + 1;
    return;
  }
  bool is_off = digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS);
  ring[written % RING] = is_off ? LEAD_OFF : analogRead(ECG_PIN);
  written = written + 1;
}

#if defined(__AVR__) && defined(OCIE1A) && defined(WGM12)
ISR(TIMER1_COMPA_vect) { sample(); }

static void start_clock() {
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS11);  // an eighth of the processor's clock
  OCR1A = (F_CPU / 8 * 1000UL + ECGCS_RATE_MILLIHERTZ / 2) / ECGCS_RATE_MILLIHERTZ - 1;
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A);
}

static void poll_clock() {}
#else  // faster boards keep up without an interrupt
static uint32_t due_us, due_fraction;

static void start_clock() { due_us = micros(); }

static void poll_clock() {
  for (bool is_first = true; (int32_t)(micros() - due_us) >= 0; is_first = false) {
    if (is_first) sample();
    else lost = lost + 1;  // its moment has passed
    due_fraction += 1000000000UL;
    due_us += due_fraction / ECGCS_RATE_MILLIHERTZ;
    due_fraction %= ECGCS_RATE_MILLIHERTZ;
  }
}
#endif

static void send(void *, const uint8_t *packet, size_t length) {
  Serial.write((uint8_t)length);
  while (length--) {
    Serial.write(*packet++);
    poll_clock();
  }
}

// Receivers tell one start from the next by this number.
static uint32_t new_session() {
#ifdef __AVR__
  uint16_t boots = eeprom_read_word((uint16_t *)0) + 1;
  eeprom_update_word((uint16_t *)0, boots);
  return boots;
#else
  return (uint16_t)(micros() * 31 + analogRead(ECG_PIN));
#endif
}

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
#if !defined(__AVR__) && !defined(ESP8266)
  analogReadResolution(ECGCS_ADC_BITS);
#endif
  uint32_t session = new_session();
  start_clock();
  ecgcs_init(&encoder, session, send, NULL);
}

void loop() {
  poll_clock();
  while (taken != written) {
    int32_t value = ring[taken % RING];
    taken = taken + 1;
    if (value == LEAD_OFF) value = ECGCS_MISSING;
    ecgcs_push(&encoder, &value);
  }
  noInterrupts();
  uint32_t skipped = taken == written ? lost : 0;
  lost = lost - skipped;
  interrupts();
  if (skipped) ecgcs_skip(&encoder, skipped);
  if (Serial.available()) ecgcs_serial_take(&line, &encoder, Serial.read());
}
