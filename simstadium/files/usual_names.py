"""What ticketing systems call the columns, in a few languages. The likeliest name comes first.

Names are spelt as `headers` compares them: in lower case, without accents or punctuation.
"""

_GAME = """game_name event_name event event_code veranstaltungstitel nom_de_l_evenement
    nombre_del_evento event_slug fixture match opponent veranstaltung veranstaltungsname
    kurzname_der_veranstaltung veranstaltungs_kurzform spiel evenement titre_de_l_evenement evento
    slug_del_evento partido wedstrijd event_id game_id"""
_LEVEL = """price_level e_pl i_pl pl price_zone price_band price_category preisstufe preiskategorie
    preisgruppe categorie_de_prix"""
_PRODUCT = """price_code def_price_code product ticket_type produkt tickettyp ticketart produit
    type_de_billet producto tipo_de_entrada"""
_PRICE_TYPE = """price_type_name price_type_desc pricetype price_types e_pt i_pt buyer_type
    buyer_type_name buyer_type_code concession preisart preistyp ermassigung tarif tarifa
    ticket_type tickettyp ticketart type_de_billet tipo_de_entrada price_type_code price_type_id"""
_PLAN = "plan_event_name plan_name package"
_PRICE = """purchase_price e_price i_price ticket_price unit_price price_per_ticket price_paid
    face_value preis einzelpreis ticketpreis prix precio prezzo prijs preco"""
_SECTION = """section_name section_code section_id sec block seat_zone zone area stand sektor
    bereich sitzbereich sitzplatz_zone zone_du_siege secteur bloc zona_de_la_butaca seccion sector
    settore vak"""
_CUSTOMER = """acct_id account_id customer customer_number customer_no cust_id account
    account_number acct patron_id patron member_id client_id kunde kundennummer kunden_nr kundennr
    client cliente klant"""
_QUANTITY = """num_seats e_oqty_tot e_oqty i_oqty_tot i_oqty qty qty_sold quantity_sold tickets_sold
    tickets ticket_quantity number_of_tickets num_tickets seats
    e_qty number_of_seats no_of_tickets no_of_seats ticket_count seat_count ticket_qty
    anzahl anzahl_tickets anzahl_karten stuckzahl menge quantite cantidad quantita aantal"""
_OPPONENT = """opponent opponent_name opposition opp visitor visitors visiting_team away_team gegner
    gastmannschaft adversaire rival visitante avversario tegenstander"""
_CURRENCY = "currency_code wahrung waehrung devise moneda divisa valuta"
_SEGMENT = """customer_segment customer_type acct_type_desc acct_type account_type patron_type
    kundengruppe"""
_YEAR = "season_year season_name season saison jahr annee temporada stagione seizoen"

_NAMES = {
    "transactions": {
        "game": _GAME,
        "customer_id": _CUSTOMER,
        "email": "e_mail email_address buyer_email e_mail_adresse courriel correo_electronico",
        "order_id": """order_code order order_number order_num order_no booking_reference
            bestellnummer bestellcode bestellung code_de_commande numero_de_commande commande
            n_de_commande codigo_del_pedido codigo_de_pedido pedido""",
        "plan": _PLAN,
        "section": _SECTION,
        "seat_category": "",
        "price_point": _LEVEL,
        "product": _PRODUCT,
        "price_type": _PRICE_TYPE,
        "variation": "variante variacion",
        "segment": _SEGMENT,
        "quantity": _QUANTITY,
        "price": _PRICE,
        "total": """block_purchase_price line_total ticket_revenue total_paid total_price total
            amount betrag montant importe""",
        "time": """add_datetime origts_datetime order_time purchase_time sale_time
            transaction_time order_datetime purchased_at timestamp datetime date_time created_at
            bestelluhrzeit bestellzeit heure_de_commande heure_de_la_commande hora_del_pedido time
            uhrzeit zeit heure hora ora tijd""",
        "date": """order_date purchase_date sale_date transaction_date sold_on date_sold
            i_date bestelldatum kaufdatum
            date_de_commande date_de_la_commande fecha_del_pedido date datum fecha data""",
        "status": """ticket_status order_status attendee_status payment_status e_stat
            bestellstatus statut estado stato""",
        "return_time": "return_datetime return_date returned_at refund_date refunded_at",
        "item": "e_item",
        "price_less": "e_damt i_damt",
        "fees_in_total": "fees_paid",
        "fee_type": "art_der_gebuhr type_de_frais tarifa_por_entrada",
        "add_on_to": """add_on_to_position_id zusatzprodukt_zu_position add_on_a_la_position_id
            add_on_al_id_de_posicion""",
        "game_in_series": "",
        "start_in_series": "",
        "opponent": _OPPONENT,
        "currency": _CURRENCY,
        "year": _YEAR,
    },
    "customers": {
        "customer_id": f"{_CUSTOMER} id email e_mail",
        "segment": f"{_SEGMENT} group",
        "channel": "sales_channel kanal canal",
        "selection_time": "selection_datetime appointment_time slot time_slot time uhrzeit",
        "selection_date": "appointment_date date datum",
        "quantity": f"party_size party tickets_requested {_QUANTITY}",
        "year": _YEAR,
    },
    "seats": {
        "section": _SECTION,
        "seat_category": "category kategorie categorie categoria",
        "price_point": f"{_LEVEL} {_PRODUCT}",
        "distance": "entfernung distancia",
        "direction": "side richtung direccion",
        "capacity": "seats num_seats seat_count kapazitat platze capacite capacidad capaciteit",
        "seat": "seat_num seat_number platz sitz siege asiento",
        "row": "row_name row_number reihe sitzreihe rang fila rij",
        "held": "held_back holds hold seats_held kills gesperrt",
        "game": _GAME,
        "year": _YEAR,
    },
    "prices": {
        "price_point": f"{_LEVEL} {_PRODUCT} section {_SECTION}",
        "game": f"{_GAME} game_category spielkategorie",
        "price": _PRICE,
        "seat_category": "",
        "price_type": _PRICE_TYPE,
        "from": """valid_from from_date date_from effective effective_from effective_date as_of
            gultig_ab""",
        "currency": _CURRENCY,
        "year": _YEAR,
    },
    "games": {
        "game": _GAME,
        "year": _YEAR,
        "date": "game_date event_date match_date datum fecha data",
        "category": "game_category tier kategorie categorie categoria",
        "opponent": _OPPONENT,
    },
    "plans": {
        "plan": f"{_PLAN} package_name plan_code pack item e_item abo abonnement paket abono",
        "game": f"{_GAME} games",
        "year": _YEAR,
    },
}

USUAL_NAMES = {
    table: {column: names.split() for column, names in columns.items()}
    for table, columns in _NAMES.items()
}
"""By table and column."""

_SERIES = [
    ((game, start, ordered), {"game_in_series": game, "start_in_series": start})
    for game, start, ordered in (
        ("date", "start_date", "order_date"),
        ("termin", "beginn", "bestelldatum"),
        ("date", "date_de_debut", "date_de_commande"),
        ("fecha", "fecha_de_inicio", "fecha_del_pedido"),
    )
]
LAYOUTS = [*_SERIES, (("codigo_del_pedido", "fecha_del_pedido"), {"status": "estado"})]
"""pretix calls each event of a series a date. In Spanish, an address has an "Estado" too."""
